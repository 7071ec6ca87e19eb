"""The compiled simulation against SimPy, day by day, and against days worked out on paper."""

from itertools import islice

import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.clinic_day_instances import paper_clinic
from slotcall.common.errors import Invalid
from slotcall.engines.clinic_day import ClinicProblem, explain
from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, draw_days
from slotcall.engines.clinic_day.layout import build_layout
from slotcall.engines.clinic_day.simulation import play
from tests.engines.clinic_day import simpy_model
from tests.engines.clinic_day.clinics import clinic, one_desk, random_clinic, step

THEATRE = {"theatre": 1, "recovery": 1, "Ms X": 1}


def valid_clinics(*, case_study):
    for seed in range(10_000):
        try:
            yield ClinicProblem(**random_clinic(seed, case_study=case_study))
        except ValidationError:  # Its blocking can deadlock.
            continue


def assert_same_as(model, problem, due):
    layout = build_layout(problem)
    days = draw_days(layout, 5, np.random.default_rng(1))
    [aims] = play(layout.network, days, due[None]).daily * TICKS_PER_MINUTE
    for number, (wait, completion) in enumerate(aims):
        arrivals = np.maximum(due * TICKS_PER_MINUTE + days.lateness[number], 0).tolist()
        durations = np.split(days.durations[number], layout.network.first_step[1:-1])
        day = [
            (arrives, steps.tolist()) if comes else None
            for arrives, steps, comes in zip(arrivals, durations, days.comes[number], strict=True)
        ]
        expected = simpy_model.totals(model(problem, day))
        assert (round(wait * days.turnout), round(completion)) == expected


@pytest.mark.parametrize("case_study", [False, True])
def test_every_day_matches_simpy_to_the_millisecond(case_study):
    random = np.random.default_rng(0)
    for problem in islice(valid_clinics(case_study=case_study), 120):
        due = 10 * random.integers(8, size=len(problem.patients))
        assert_same_as(simpy_model.full_day, problem, due)


def test_the_papers_largest_problem_matches_simpys_own_queues():
    assert_same_as(simpy_model.plain_day, ClinicProblem(**paper_clinic(40, 10, 0.4)), np.arange(40))


def test_durations_have_the_stated_mean_and_deviation():
    days = draw_days(build_layout(one_desk({}, sd=8)), 40_000, np.random.default_rng(0))
    minutes = days.durations / TICKS_PER_MINUTE
    assert (minutes.mean(), minutes.std()) == pytest.approx((20, 8), rel=0.02)


def played(problem, *arrivals):
    explanation = explain(problem, {f"P{number}": at for number, at in enumerate(arrivals)})
    visits = sorted(explanation.visits, key=lambda visit: visit.patient)
    times = [(visit.mean_wait_minutes, visit.leaving_minute) for visit in visits]
    return times, {load.resource: load for load in explanation.loads}


def test_a_tie_goes_to_the_patient_listed_first():
    times, _ = played(one_desk({}, {}), 0, 0)
    assert times == [(0, 20), (20, 40)]


def test_a_patient_holds_the_theatre_until_recovery_is_free_but_not_the_surgeon():
    steps = [step("theatre", 10, blocking=True, needs_surgeon=True), step("recovery", 30)]
    patient = {"pathway": "surgery", "surgeon": "Ms X"}
    times, loads = played(clinic(THEATRE, {"surgery": steps}, *[patient] * 3), 0, 0, 0)
    assert times == [(0, 40), (30, 70), (60, 100)]
    assert (loads["theatre"].blocked_minutes, loads["Ms X"].blocked_minutes) == (40, 0)
    assert (loads["theatre"].utilisation, loads["Ms X"].utilisation) == (0.7, 0.3)


def test_a_patient_whose_surgeon_is_busy_lets_another_have_the_room():
    resources = {"one": 1, "two": 1, "Ms X": 1, "Mr Y": 1}
    pathways = {"surgery": [step("one", 30, alternatives=["two"], needs_surgeon=True)]}
    patients = [{"pathway": "surgery", "surgeon": name} for name in ("Ms X", "Ms X", "Mr Y")]
    times, loads = played(clinic(resources, pathways, *patients), 0, 0, 10)
    assert times == [(0, 30), (30, 60), (0, 40)]
    assert (loads["one"].utilisation, loads["two"].utilisation) == (1, 0.5)


def test_the_timeline_shows_where_the_queue_forms():
    _, loads = played(one_desk({}, {}, {}), 0, 12, 50)
    assert loads["desk"].queue == pytest.approx([0, 0, 0.6, 1] + [0] * 10)
    assert loads["desk"].busy == pytest.approx([1] * 8 + [0, 0] + [1] * 4)
    assert loads["desk"].mean_wait_minutes == pytest.approx(8 / 3)


def test_nobody_waits_for_a_patient_who_does_not_come():
    times, _ = played(one_desk({}, {"no_show_chance": 0}, no_show_chance=0.25), 0, 4)
    assert times == [(0, 20), pytest.approx((12, 36), abs=0.5)]


@pytest.mark.parametrize(("lateness", "leaving"), [(7, [27, 87]), (-7, [20, 73])])
def test_patients_come_late_or_early_but_not_before_opening(lateness, leaving):
    times, _ = played(one_desk({}, {}, lateness_mean_minutes=lateness), 0, 60)
    assert [leaves for _, leaves in times] == leaving


@pytest.mark.parametrize(
    ("arrivals", "cause"),
    [({}, "check P0"), ({"P0": 0, "Zed": 0}, "check Zed"), ({"P0": -5}, "Use 0 or more")],
)
def test_only_a_whole_schedule_is_explained(arrivals, cause):
    with pytest.raises(Invalid, match=cause):
        explain(one_desk({}), arrivals)
