"""A simulated run under `default` or `urgent-first`, in the live agents' terms, for replaying.

A patient with several visits takes the first combination, under `urgent-first` after widening the
margins if need be. With none, or with one visit, they book each visit in turn as a single, at its
first option, at least the least gap from the others.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from slotcall.engines.combinations.arrivals import demand_of
from slotcall.engines.combinations.diary import Records
from slotcall.engines.combinations.hospital import build_hospital
from slotcall.engines.combinations.messages import Slot
from slotcall.engines.combinations.run import NOWHERE
from slotcall.engines.combinations.scenario import Policy, Scenario, SimulatedDepartment
from slotcall.engines.combinations.tally import play


class Visit(NamedTuple):
    department: str
    group: str
    slot: Slot | None
    """The one that was booked, if the calendar had room."""


class Arrival(NamedTuple):
    now: datetime
    visits: tuple[Visit, ...]
    combined: bool


class Trace(NamedTuple):
    calendars: dict[str, list[Slot]]
    """Each department's slots, all free. Its resources are numbered from 0."""
    arrivals: list[Arrival]


def trace(
    scenario: Scenario, opening: datetime, seed: int = 0, policy: Policy = Policy.DEFAULT
) -> Trace:
    """The first run of `simulate` with this seed. A day opens every 24 hours from `opening`."""
    demand, hospital = demand_of(scenario), build_hospital(scenario, policy, None)
    run = play(scenario, demand, hospital, (seed, 0, 0))
    calendars = {
        department.name: _calendar(department, slots, opening)
        for department, slots in zip(scenario.departments, hospital.slots, strict=True)
    }
    arrivals = []
    for seconds, kind, booked, combined in zip(*run.arrivals, *run[1:], strict=True):
        elapsed, visits = timedelta(seconds=seconds), []
        for (number, group), offer in zip(demand.needs[kind], booked, strict=True):
            if number >= 0:
                department = scenario.departments[number]
                at = (elapsed.days + offer["day"]) * department.slots_per_day + offer["at"]
                slot = None if offer["at"] == NOWHERE else calendars[department.name][at]
                visits.append(Visit(department.name, department.groups[group].name, slot))
        arrivals.append(Arrival(opening + elapsed, tuple(visits), bool(combined)))
    return Trace(calendars, arrivals)


def _calendar(department: SimulatedDepartment, slots: Records, opening: datetime) -> list[Slot]:
    return [
        Slot(
            resource=at % department.resources,
            start=opening + timedelta(seconds=start),
            end=opening + timedelta(seconds=end),
            day=opening.date() + timedelta(days=day),
            owner=department.groups[owner].name,
            free=free,
        )
        for day, row in enumerate(slots[:, : department.slots_per_day].tolist())
        for at, (start, end, _, owner, free) in enumerate(row)
    ]
