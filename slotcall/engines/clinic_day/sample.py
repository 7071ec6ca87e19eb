"""Days drawn once for the annealing to play in batches, by the simulation that suits the clinic."""

from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day.days import Days, draw_days
from slotcall.engines.clinic_day.lanes import LANES
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout, Network
from slotcall.engines.clinic_day.simulation import simulate
from slotcall.engines.clinic_day.stations import Stations, build_stations
from slotcall.engines.clinic_day.sweep import (
    LONGEST_QUEUE,
    Batches,
    Desk,
    batches_of,
    empty_desk,
    sweep,
)
from slotcall.engines.compiled import kernel

_UNSWEPT_BATCH = 4
# Past this much work for each step, taking events in order is as fast as a sweep.
_MOST_WORK = 100
_STEPS_WORTH_A_THREAD = 50_000


class Sample(NamedTuple):
    network: Network
    days: Days
    stations: Stations
    swept: Batches
    """Empty, unless the days are swept."""
    batch: int
    """The days in a batch."""
    batches: int


def can_sweep(layout: Layout) -> bool:
    """Whether a sweep models this clinic, and is the faster way to."""
    if not layout.network.plain or np.bincount(layout.network.rooms[:, 0]).max() > LONGEST_QUEUE:
        return False
    stations, days = (
        build_stations(layout.network),
        draw_days(layout, LANES, np.random.default_rng(0)),
    )
    batches, minutes = batches_of(layout, stations, days), np.empty((LANES, 2))
    work = sweep(stations, batches, 0, layout.baseline(), empty_desk(stations), minutes)
    return work <= _MOST_WORK * len(layout.means)


def draw_sample(layout: Layout, count: int, random: np.random.Generator, *, swept: bool) -> Sample:
    """At least `count` days."""
    batch = LANES if swept else _UNSWEPT_BATCH
    batches = -(-count // batch)
    days, stations = draw_days(layout, batches * batch, random), build_stations(layout.network)
    none = days._replace(
        durations=days.durations[:0], lateness=days.lateness[:0], comes=days.comes[:0]
    )
    tables = batches_of(layout, stations, days if swept else none)
    return Sample(layout.network, days, stations, tables, batch, batches)


@kernel
def play_batch(sample: Sample, number: int, due: Ints, desk: Desk, aims: Floats) -> None:
    """Fill `aims`, shaped (batch, 2). Numbers past the last batch start again from the first."""
    number %= sample.batches
    if len(sample.swept.durations):
        sweep(sample.stations, sample.swept, number, due, desk, aims)
        for day in range(LANES):
            aims[day, 0] /= sample.days.turnout
    else:
        simulate(sample.network, sample.days, due, number * sample.batch, aims, np.zeros_like(due))


def estimate(
    sample: Sample, batches: int, schedules: Ints, threads: Executor | None = None
) -> Floats:
    """The mean aims on the first so many batches, shaped (schedules, 2)."""
    steps = batches * sample.batch * len(sample.stations.step)
    each = threads.map if threads and steps >= _STEPS_WORTH_A_THREAD else map
    return np.array(list(each(partial(_mean_aims, sample, batches), schedules)))


@kernel
def _mean_aims(sample: Sample, batches: int, due: Ints) -> tuple[float, float]:
    desk, aims = empty_desk(sample.stations), np.empty((sample.batch, 2))
    wait = completion = 0.0
    for number in range(batches):
        play_batch(sample, number, due, desk, aims)
        for day in range(sample.batch):
            wait, completion = wait + aims[day, 0], completion + aims[day, 1]
    return wait / (batches * sample.batch), completion / (batches * sample.batch)
