"""A scenario under a policy, as arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.arrivals import SECONDS_PER_DAY
from slotcall.engines.combinations.diary import (
    EVERY_GROUP,
    GROUP,
    SHARE,
    SLOT,
    Records,
    group_records,
)
from slotcall.engines.combinations.rules import LATEST_DAY, WIDER_MARGINS, allocate
from slotcall.engines.combinations.scenario import Policy, Scenario, SimulatedDepartment

# The calendar goes on this long after the last patient's window.
DAYS_OF_BACKLOG = 60


class Hospital(NamedTuple):
    """Every department's diary from the first day, padded to one shape, and how patients choose."""

    slots: Records
    shares: Records
    groups: Records
    mrc: NDArray[np.float64]
    """[department]."""
    picks_freely: NDArray[np.bool_]
    """[department, group]: whether a single visit is a random offer, not the cheapest."""
    coordinates: bool
    combines_freely: bool
    gaps: tuple[float, float]
    wider_margins: NDArray[np.float64]


def build_hospital(scenario: Scenario, policy: Policy, mrc: float | None) -> Hospital:
    departments = scenario.departments
    days = scenario.days + max(each.longest_window for each in departments) + DAYS_OF_BACKLOG
    count, most_groups = len(departments), max(len(each.groups) for each in departments)
    own_mrc = np.array([each.mrc if mrc is None else mrc for each in departments], float)
    hospital = Hospital(
        slots=np.zeros((count, days, max(each.slots_per_day for each in departments)), SLOT),
        shares=np.zeros((count, days, most_groups), SHARE),
        groups=np.zeros((count, most_groups), GROUP),
        mrc=own_mrc * policy.uses_mrc,
        picks_freely=np.zeros((count, most_groups), bool),
        coordinates=policy.uses_mrc or policy is Policy.FCRS,
        combines_freely=policy in (Policy.FCRS, Policy.COOR_RC),
        gaps=scenario.gaps.seconds,
        wider_margins=np.array(WIDER_MARGINS if policy is Policy.URGENT_FIRST else (), float),
    )
    for number, department in enumerate(departments):
        _lay_out(department, hospital.slots[number], hospital.shares[number])
        hospital.groups[number, : len(department.groups)] = _groups_under(policy, department)
        if policy in (Policy.FCRS, Policy.COOR_LC, Policy.COOR_RC):
            free_to_pick = [not group.urgent for group in department.groups]
            hospital.picks_freely[number, : len(free_to_pick)] = free_to_pick
    return hospital


def _lay_out(department: SimulatedDepartment, slots: Records, shares: Records) -> None:
    """Slot i of a day is on resource i modulo their number. Simulated visits take one slot."""
    count, length = department.slots_per_day, 60 * department.slot_minutes
    owners = allocate([group.slots for group in department.groups], count)
    slots = slots[:, :count]
    openings = np.arange(len(slots))[:, None] * SECONDS_PER_DAY
    slots["start"] = openings + np.arange(count) // department.resources * length
    slots["end"] = slots["start"] + length
    slots["next"], slots["owner"], slots["free"] = -1, owners, True
    shares["size"] = shares["free"] = np.bincount(owners, minlength=shares.shape[1])


def _groups_under(policy: Policy, department: SimulatedDepartment) -> Records:
    """The baselines are agents whose slots cost nothing, so that the cheapest is the earliest."""
    groups = group_records(department.under(policy))
    if policy in (Policy.FCFS, Policy.FCRS):
        groups["beta"] = 0
        groups["owners"] = groups["late_owners"] = 1 << np.arange(len(groups))
    elif policy is Policy.EARLIEST:
        groups["beta"], groups["lent_till"], groups["late_owners"] = 0, LATEST_DAY, EVERY_GROUP
    return groups
