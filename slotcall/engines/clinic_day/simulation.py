"""Score schedules on simulated days. A schedule is (patients,) minutes after opening.

Its two aims, always in this order, are the mean wait per patient and the completion, in minutes.
"""

from concurrent.futures import Executor

import numpy as np

from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, Days
from slotcall.engines.clinic_day.events import empty_trace, run_events
from slotcall.engines.clinic_day.layout import Floats, Ints, Network
from slotcall.engines.clinic_day.queues import run_queues
from slotcall.engines.compiled import kernel

_STEPS_WORTH_A_THREAD = 10_000


@kernel
def simulate(network: Network, days: Days, due: Ints, first: int, aims: Floats) -> None:
    """Fill `aims`, shaped (count, 2), for that many days from `first`."""
    if network.plain:
        run_queues(network, days, due, first, aims)
    else:
        trace = empty_trace(1, len(network.rooms))
        for row in range(len(aims)):
            aims[row, 0], aims[row, 1] = run_events(network, days, due, first + row, trace, 0)
    for row in range(len(aims)):
        aims[row, 0] /= TICKS_PER_MINUTE * days.turnout
        aims[row, 1] /= TICKS_PER_MINUTE


def daily_aims(
    network: Network, days: Days, schedules: Ints, threads: Executor | None = None
) -> Floats:
    """Shaped (schedules, days, 2)."""
    aims = np.empty((len(schedules), len(days.durations), 2))
    each = threads.map if threads and days.durations.size >= _STEPS_WORTH_A_THREAD else map
    list(each(lambda due, rows: simulate(network, days, due, 0, rows), schedules, aims))
    return aims


def mean_aims(
    network: Network, days: Days, schedules: Ints, threads: Executor | None = None
) -> Floats:
    """Shaped (schedules, 2)."""
    return np.asarray(daily_aims(network, days, schedules, threads).mean(axis=1))
