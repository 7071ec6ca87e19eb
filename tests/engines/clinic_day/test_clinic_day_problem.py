import math
import random
import re
import subprocess
import sys

import pytest
from pydantic import ValidationError

from slotcall.engines.clinic_day import ClinicProblem, Patient, Step
from tests.engines.clinic_day import simpy_model
from tests.engines.clinic_day.clinics import clinic, one_desk, random_clinic, step


def visit(*steps):
    return {"pathways": {"visit": steps}}


def only(**fields):
    return {"patients": [{"id": "Ada", "pathway": "visit"} | fields]}


def crowd(count):
    return {"patients": [{"id": f"P{number}", "pathway": "visit"} for number in range(count)]}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (visit(step("lab", 5)), "Pathway visit uses lab, which is not a resource"),
        (visit(step("desk", 5, alternatives=["lab"])), "uses lab, which is not a resource"),
        (only(pathway="scan"), "Ada follows scan, which is not a pathway"),
        (only(surgeon="Ms X"), "Ada's surgeon, Ms X, is not a resource"),
        (visit(step("desk", 5, needs_surgeon=True)), "P0 has no surgeon"),
        (visit(step("desk", 5, needs_surgeon=True)) | only(surgeon="desk"), "surgeon and room"),
        ({"resources": {"desk": 0}}, "resources.desk"),
        ({"resources": {"desk": True}}, "Use a number"),
        ({"resources": {"desk": 1, "desk ": 2}}, "desk is listed twice"),
        ({"patients": only()["patients"] * 2}, "Ada is listed twice"),
        (visit(step("desk", -5)), "mean_minutes"),
        (visit(step("desk", 5, math.nan)), "sd_minutes"),
        (only(earliest_minute=-10), "earliest_minute"),
        (only(earliest_minute=60, latest_minute=30), "Ada: earliest_minute 60, latest_minute 30"),
        (only(earliest_minute=11, latest_minute=19), "No time on the 10-minute grid"),
        (only(fixed_minute=15), "Ada: fixed_minute 15"),
        (only(fixed_minute=90) | {"closing_minute": 60}, "fixed_minute 90, closing_minute 60"),
        (crowd(0), "patients"),
        (crowd(1001), "at most 1000"),
        (crowd(501) | visit(*[step("desk", 1)] * 10), "5,010 steps; the most is 5,000"),
        (crowd(600), "desk has 12,000 minutes of work for each server"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_named(change, cause):
    with pytest.raises(ValidationError, match=re.escape(cause)):
        ClinicProblem(**one_desk({}).model_dump() | change)


def there_and_back(doctors, patients):
    steps = [step("doctor", 10, blocking=True), step("xray", 10, blocking=True), step("doctor", 5)]
    return clinic({"doctor": doctors, "xray": 1}, {"review": steps}, *["review"] * patients)


def test_blocking_that_can_deadlock_is_named():
    with pytest.raises(ValidationError, match="can deadlock") as refusal:
        there_and_back(doctors=1, patients=2)
    assert "in doctor for xray" in str(refusal.value)
    assert "in xray for doctor" in str(refusal.value)


@pytest.mark.parametrize("count", [1, 3])
def test_a_ring_is_allowed_with_too_few_patients_to_fill_it(count):
    assert len(there_and_back(doctors=count, patients=count).patients) == count


def test_every_clinic_that_deadlocks_in_simpy_is_refused():
    draw, deadlocks = random.Random(0), 0
    for seed in range(400):
        fields = random_clinic(seed, case_study=True)
        unchecked = ClinicProblem.model_construct(
            resources=fields["resources"],
            pathways={name: [Step(**s) for s in all_] for name, all_ in fields["pathways"].items()},
            patients=[Patient(**patient) for patient in fields["patients"]],
        )
        day = [
            (draw.randrange(20), [draw.randint(1, 30) for _ in unchecked.pathways[each.pathway]])
            for each in unchecked.patients
        ]
        try:
            simpy_model.full_day(unchecked, day)
        except simpy_model.Deadlocked:
            deadlocks += 1
            with pytest.raises(ValidationError, match="can deadlock"):
                ClinicProblem(**fields)
    assert deadlocks > 20


def test_importing_the_engine_loads_no_solver():
    check = (
        "import sys, slotcall.engines.clinic_day; print({'numba', 'highspy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "set()\n"
