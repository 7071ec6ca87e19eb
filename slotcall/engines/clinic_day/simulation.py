"""Score schedules on simulated days. A schedule is (patients,) minutes after opening.

Its two aims, always in this order, are the mean wait per patient and the completion, in minutes.
"""

from concurrent.futures import Executor
from functools import partial
from itertools import repeat
from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, Days
from slotcall.engines.clinic_day.events import empty_trace, run_events
from slotcall.engines.clinic_day.layout import Floats, Ints, Network
from slotcall.engines.clinic_day.queues import run_queues
from slotcall.engines.compiled import kernel

_STEPS_WORTH_A_THREAD = 10_000


class Outcomes(NamedTuple):
    daily: Floats
    """(schedules, days, 2): the aims."""
    waits: Floats
    """(schedules, patients): mean minutes, over the days on which the patient comes."""


@kernel
def simulate(
    network: Network, days: Days, due: Ints, first: int, aims: Floats, waits: Ints
) -> None:
    """Fill `aims`, shaped (count, 2), for that many days from `first`.

    Each patient's waiting, in ticks, is added to their entry in `waits`.
    """
    if network.plain:
        run_queues(network, days, due, first, aims, waits)
    else:
        trace = empty_trace(1, len(network.rooms))
        for row in range(len(aims)):
            aims[row, 0], aims[row, 1] = run_events(
                network, days, due, first + row, trace, 0, waits
            )
    for row in range(len(aims)):
        aims[row, 0] /= TICKS_PER_MINUTE * days.turnout
        aims[row, 1] /= TICKS_PER_MINUTE


def play(
    network: Network, days: Days, schedules: Ints, threads: Executor | None = None
) -> Outcomes:
    aims, waits = np.empty((len(schedules), len(days.durations), 2)), np.zeros_like(schedules)
    each = threads.map if threads and days.durations.size >= _STEPS_WORTH_A_THREAD else map
    list(each(partial(simulate, network, days), schedules, repeat(0), aims, waits))
    return Outcomes(aims, waits / TICKS_PER_MINUTE / np.maximum(days.comes.sum(axis=0), 1))


def mean_aims(
    network: Network, days: Days, schedules: Ints, threads: Executor | None = None
) -> Floats:
    """Shaped (schedules, 2)."""
    return np.asarray(play(network, days, schedules, threads).daily.mean(axis=1))
