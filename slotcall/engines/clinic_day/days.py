"""What chance decides, drawn ahead so that every schedule meets the same days."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.clinic_day.layout import Flags, Floats, Layout

# The simulation counts whole milliseconds, so that ties are exact.
TICKS_PER_MINUTE = 60_000
_LONGEST = np.iinfo(np.int32).max

Ticks = NDArray[np.int32]


class Days(NamedTuple):
    durations: Ticks
    """(days, steps)"""
    lateness: Ticks
    """(days, patients)"""
    comes: Flags
    """(days, patients)"""
    turnout: float
    """The patients expected on a day."""


def draw_days(layout: Layout, count: int, random: np.random.Generator) -> Days:
    """Durations are log-normal (section 4.2), and lateness is normal."""
    problem, shape = layout.problem, (count, len(layout.attendance))
    variance = np.log1p((layout.sds / layout.means) ** 2)
    noise = random.standard_normal((count, len(variance)))
    durations = layout.means * np.exp(np.sqrt(variance) * noise - variance / 2)
    lateness = random.normal(problem.lateness_mean_minutes, problem.lateness_sd_minutes, shape)
    comes = random.random(shape) < layout.attendance
    return Days(_ticks(durations, 1), _ticks(lateness, -_LONGEST), comes, layout.attendance.sum())


def mean_day(layout: Layout) -> Days:
    """One day on which everybody comes on time, and each step takes its mean."""
    comes = np.ones((1, len(layout.attendance)), dtype=bool)
    on_time = np.zeros(comes.shape, dtype=np.int32)
    return Days(_ticks(layout.means[None], 1), on_time, comes, float(comes.size))


def _ticks(minutes: Floats, least: int) -> Ticks:
    return np.clip(np.rint(minutes * TICKS_PER_MINUTE), least, _LONGEST).astype(np.int32)
