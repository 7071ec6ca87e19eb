"""One stream of patients, through the simulator and then through the service and its database."""

from collections import Counter
from itertools import groupby

import pytest

from slotcall.engines.combinations import Policy, reference_scenario
from slotcall.engines.combinations.trace import trace
from tests.engines.combinations.test_combinations_replay import shrunk
from tests.support.clinic import ok, start_of
from tests.support.hospital import Hospital

pytestmark = pytest.mark.slow

PATIENTS = 110


def test_the_service_books_what_the_simulator_booked(clinic, box):
    scenario = shrunk(reference_scenario())
    calendars, arrivals = trace(scenario, box.now, seed=3, policy=Policy.URGENT_FIRST)
    departments = {
        each.name: set_up(clinic, each, calendars[each.name]) for each in scenario.departments
    }
    hospital, seen = Hospital(clinic), Counter()
    for number, (box.now, visits, combined) in enumerate(arrivals[:PATIENTS]):
        patient = clinic.add_patient(f"P{number}")
        referrals = [
            clinic.add(
                "/referrals",
                patient_id=patient,
                department_id=departments[visit.department],
                group=visit.group,
                priority=1,
                minutes=40,
            )
            for visit in visits
        ]
        booked = hospital.book(referrals, count=1)
        assert list(map(start_of, booked)) == [visit.slot.start for visit in visits], number
        seen[len(visits), combined] += 1
    assert seen.keys() >= {(1, False), (2, True), (2, False), (3, True)}


def set_up(clinic, simulated, calendar):
    department = clinic.add("/departments", name=simulated.name, timezone="UTC", slot_minutes=40)
    resource = clinic.add("/resources", department_id=department, name="Room")
    for _, slots in groupby(calendar[: 25 * simulated.slots_per_day], lambda slot: slot.day):
        first, *_, last = slots
        span = {"start": first.start.isoformat(), "end": last.end.isoformat()}
        ok(clinic.post("/slots", resource_id=resource, **span))
    rules = simulated.model_dump(include={"p1", "p2", "mrc", "single_mrc"})
    groups = [
        each.model_dump(exclude={"demand", "combination_demand"}) for each in simulated.groups
    ]
    ok(clinic.patch(f"/departments/{department}/booking-rules", groups=groups, **rules))
    return department
