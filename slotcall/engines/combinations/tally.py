"""Run the simulation once, and count what came of it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.arrivals import SECONDS_PER_DAY, Arrivals, Demand, draw_arrivals
from slotcall.engines.combinations.diary import Records
from slotcall.engines.combinations.hospital import Hospital
from slotcall.engines.combinations.run import book_all
from slotcall.engines.combinations.scenario import Scenario

# The calendar starts empty, so the paper measures only the last 16 weeks of 40.
UNMEASURED_SHARE = 0.6

Counts = NDArray[np.float64]


class Run(NamedTuple):
    arrivals: Arrivals
    booked: Records
    combined: NDArray[np.bool_]


class Tally(NamedTuple):
    """One run's counts. Stacked, each has a first axis of runs."""

    visits: Counts
    """[department, group], as are the next two."""
    late: Counts
    days_late: Counts
    patients: Counts
    """[several visits, none of them late, combined], each axis being no and yes."""
    apart: Counts
    """[department]: the share of its on-time patients with several visits who were not combined."""


def play(scenario: Scenario, demand: Demand, empty: Hospital, seed: tuple[int, ...]) -> Run:
    """Arrivals are drawn first, so a seed gives every policy the same patients."""
    random = np.random.default_rng(seed)
    arrivals = draw_arrivals(scenario, demand, random)
    # NumPy copies records field by field, and bytes many times faster.
    slots, shares = (each.view(np.uint8).copy().view(each.dtype) for each in empty[:2])
    hospital = empty._replace(slots=slots, shares=shares)
    return Run(arrivals, *book_all(hospital, demand.needs, arrivals, random))


def tally(scenario: Scenario, demand: Demand, hospital: Hospital, run: Run) -> Tally:
    opening = int(UNMEASURED_SHARE * scenario.days) * SECONDS_PER_DAY
    first = np.searchsorted(run.arrivals.times, opening)
    needs, combined = demand.needs[run.arrivals.kinds[first:]], run.combined[first:]
    patient, visit = np.nonzero(needs[..., 0] >= 0)
    department, group = needs[patient, visit].T
    till_day = hospital.groups["till_day"][department, group]
    days_late = np.maximum(0, run.booked["day"][first + patient, visit] - till_day)
    several = needs[:, 1, 0] >= 0
    on_time = _sums((patient,), (len(needs),), days_late) == 0
    asked, shape = (several & on_time)[patient], hospital.groups.shape
    apart = _sums((department,), shape[:1], asked & ~combined[patient])
    return Tally(
        visits=_sums((department, group), shape),
        late=_sums((department, group), shape, days_late > 0),
        days_late=_sums((department, group), shape, days_late),
        patients=_sums((several, on_time, combined), (2, 2, 2)),
        apart=apart / np.maximum(1, _sums((department,), shape[:1], asked)),
    )


def stacked(tallies: list[Tally]) -> Tally:
    return Tally(*map(np.array, zip(*tallies, strict=True)))


def worst_levels(runs: Tally) -> Counts:
    """The paper's MSL[run, department]. A group with no visits in a run was not let down."""
    return np.asarray(1 - (runs.late / np.maximum(1, runs.visits)).max(axis=-1))


def _sums(
    cells: tuple[NDArray[np.generic], ...], shape: tuple[int, ...], values: object = None
) -> Counts:
    flat = np.ravel_multi_index(tuple(each.astype(int) for each in cells), shape)
    weights = None if values is None else np.asarray(values, float)
    return np.bincount(flat, weights, int(np.prod(shape))).reshape(shape).astype(float)
