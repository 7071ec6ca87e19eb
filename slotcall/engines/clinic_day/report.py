"""Choose the front from a search's candidates, and measure it on days that nothing was tuned to."""

import time
from concurrent.futures import Executor
from enum import IntEnum
from functools import partial

import numpy as np

from slotcall.engines.clinic_day.days import Days, draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import best_subset
from slotcall.engines.clinic_day.problem import Method, Options
from slotcall.engines.clinic_day.result import Schedule
from slotcall.engines.clinic_day.sample import can_sweep
from slotcall.engines.clinic_day.simulation import mean_aims, play

_MOST_REPLICATIONS, _LEAST_REPLICATIONS, _REPLICATED_STEPS = 4_000, 400, 600_000
# The shares of the replications that all candidates get, and then the best of them.
_HEAT_SHARE, _FINAL_SHARE = 1 / 20, 1 / 4
_USUAL_CANDIDATES, _COMPARISONS = 200, 3
_STANDARD_ERRORS = 1.96


class Stream(IntEnum):
    """Each use of chance has its own numbers."""

    SEARCH = 0
    CHOICE = 1
    REPORT = 2

    def of(self, seed: int) -> np.random.Generator:
        return np.random.default_rng([self.value, seed])


def replications(layout: Layout) -> int:
    """A larger day gets fewer: they cost more, and its mean wait varies less."""
    return max(min(_REPLICATED_STEPS // len(layout.means), _MOST_REPLICATIONS), _LEAST_REPLICATIONS)


def fresh_days(layout: Layout, seed: int) -> Days:
    return draw_days(layout, replications(layout), Stream.REPORT.of(seed))


def seconds_needed(layout: Layout, options: Options, measurings: int) -> float:
    """About how long one core takes to choose a front, and to measure it so many times."""
    days = draw_days(layout, replications(layout) // 50, Stream.CHOICE.of(0))
    schedule, began = layout.baseline()[None], time.thread_time()
    mean_aims(layout.network, days, schedule)
    seconds, most = 50 * (time.thread_time() - began), options.max_schedules
    choosing = 2 * most * _FINAL_SHARE
    if options.method is Method.MATS:
        choosing += _USUAL_CANDIDATES * _HEAT_SHARE
    elif can_sweep(layout):
        choosing /= 2
    return seconds * (choosing + measurings * (most + _COMPARISONS))


def choose(
    layout: Layout, candidates: Ints, most: int, seed: int, threads: Executor | None = None
) -> Ints:
    """Narrow a long memory to twice `most` on a small sample, then to `most` on a larger one."""
    random, candidates = Stream.CHOICE.of(seed), np.unique(candidates, axis=0)

    def aims(share: float) -> Floats:
        days = draw_days(layout, int(share * replications(layout)), random)
        return mean_aims(layout.network, days, candidates, threads)

    if len(candidates) > 2 * most:
        heat = aims(_HEAT_SHARE)
        winners = best_subset(heat, most, layout.scale)
        rest = np.delete(np.arange(len(heat)), winners)
        runners_up = rest[best_subset(heat[rest], most, layout.scale)]
        candidates = candidates[np.append(winners, runners_up)]
    return candidates[best_subset(aims(_FINAL_SHARE), most, layout.scale)]


def measure(
    layout: Layout, timetables: list[dict[str, int]], seed: int, threads: Executor
) -> list[Schedule]:
    """Each timetable's figures, on the same fresh days."""
    due = np.array([[each[p.id] for p in layout.problem.patients] for each in timetables])
    outcomes = play(layout.network, fresh_days(layout, seed), due, threads)
    return list(map(partial(_describe, layout), timetables, *outcomes))


def _describe(layout: Layout, arrivals: dict[str, int], daily: Floats, waits: Floats) -> Schedule:
    means = daily.mean(axis=0)
    margins = _STANDARD_ERRORS * daily.std(axis=0, ddof=1) / np.sqrt(len(daily))
    wait, completion = means.tolist()
    lows, highs = np.maximum(means - margins, 0).tolist(), (means + margins).tolist()
    closing = layout.problem.closing_minute
    overtime = None if closing is None else np.maximum(daily[:, 1] - closing, 0)
    return Schedule(
        arrivals=arrivals,
        mean_wait_minutes=wait,
        completion_minute=completion,
        wait_interval=(lows[0], highs[0]),
        completion_interval=(lows[1], highs[1]),
        overtime_chance=None if overtime is None else float((overtime > 0).mean()),
        mean_overtime_minutes=None if overtime is None else float(overtime.mean()),
        longest_wait_minutes=float(waits.max()),
    )
