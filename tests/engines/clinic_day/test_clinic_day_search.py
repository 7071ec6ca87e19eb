import json
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python
from scipy.stats import lognorm

from benchmarks.clinic_day_instances import paper_clinic
from slotcall.cli.files import read_problem
from slotcall.engines.clinic_day import (
    ClinicProblem,
    ClinicResult,
    Ending,
    Explanation,
    Method,
    Options,
    budget,
    explain,
    solve,
)
from tests.engines.clinic_day import simpy_model
from tests.engines.clinic_day.clinics import one_desk, points, three_patients

SMALL = ClinicProblem(**paper_clinic(12, 4, 0.4))
LARGE = ClinicProblem(**paper_clinic(40, 4, 0.4))
each_method = pytest.mark.parametrize("method", Method)


def quickly(problem, method=Method.ANNEAL, **more):
    return solve(problem, Options(**{"method": method, "evaluations": 200, "cores": 1} | more))


def test_annealing_finds_the_front_of_all_schedules():
    problem = three_patients()
    durations = [[20, 30, 10], [20, 30, 10], [10, 30]]
    every = {
        simpy_model.totals(simpy_model.full_day(problem, list(zip(due, durations, strict=True))))
        for due in product(range(0, 100, 10), repeat=3)
    }
    best = [p for p in every if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in every)]
    found = points(quickly(problem, evaluations=2_000))
    assert len(best) == 3
    assert [(round(3 * wait), completion) for wait, completion in found] == sorted(best)


@each_method
def test_the_front_is_a_trade_off_that_beats_even_spacing(method):
    result = quickly(SMALL, method, max_schedules=5)
    suggested = result.front[result.suggested]
    assert 2 <= len(result.front) <= 5
    assert all(a[0] < b[0] and a[1] > b[1] for a, b in pairwise(points(result)))
    assert result.front[-1].completion_minute >= result.completion_bound_minute
    assert suggested.mean_wait_minutes < result.baseline.mean_wait_minutes
    assert not result.baseline_is_present
    assert (result.ended_by, result.evaluations <= 200) == (Ending.EVALUATIONS, True)


@each_method
def test_a_seed_gives_one_front_on_any_cores_and_beside_other_jobs(method):
    def run(seed, cores):
        return replace(quickly(SMALL, method, seed=seed, cores=cores), seconds=0)

    with ThreadPoolExecutor() as jobs:
        alone, shared, other = jobs.map(run, (5, 5, 6), (1, 3, 1))
    assert alone == shared != other


@each_method
def test_arrivals_keep_to_the_grid_and_to_every_limit(method):
    limits = [{"earliest_minute": 45}, {"latest_minute": 15}, *[{"fixed_minute": 30}] * 2, {}, {}]
    for schedule in quickly(one_desk(*limits, sd=5, closing_minute=85), method).front:
        late, early, *fixed, _, _ = schedule.arrivals.values()
        assert (late >= 50, early <= 10, fixed) == (True, True, [30, 30])
        assert set(schedule.arrivals.values()) <= set(range(0, 81, 10))


@each_method
def test_one_patient_comes_at_opening_and_the_search_soon_settles(method):
    result = solve(one_desk({}), Options(method=method, time_limit=600))
    assert (points(result), result.ended_by) == ([(0, 20)], Ending.SETTLED)
    assert result.front[0].completion_interval == (20, 20)


@each_method
def test_a_day_of_fixed_times_is_only_measured(method):
    problem = one_desk({"fixed_minute": 0}, {"fixed_minute": 10})
    assert points(solve(problem, Options(method=method, time_limit=600))) == [(5, 40)]


@each_method
@pytest.mark.parametrize("limit", [{"evaluations": 1}, {"time_limit": 1e-6}])
def test_the_least_budget_still_gives_a_front(method, limit):
    result = solve(SMALL, Options(method=method, **limit))
    assert result.front
    assert result.ended_by in limit


def test_the_chance_of_overtime_and_the_intervals_agree_with_theory():
    problem = one_desk({"fixed_minute": 0}, sd=10, closing_minute=25)
    schedules = [quickly(problem, seed=seed).front[0] for seed in range(60)]
    duration = lognorm(np.sqrt(np.log(1.25)), scale=20 / np.sqrt(1.25))
    chance = np.mean([each.overtime_chance for each in schedules])
    overtime = np.mean([each.mean_overtime_minutes for each in schedules])
    low, high = np.array([each.completion_interval for each in schedules]).T
    assert chance == pytest.approx(duration.sf(25), rel=0.02)
    assert overtime == pytest.approx(duration.expect(lambda at: at - 25, lb=25), rel=0.02)
    assert np.mean(high - low) == pytest.approx(2 * 1.96 * 10 / np.sqrt(4_000), rel=0.02)
    assert np.mean((low < 20) & (high > 20)) > 0.85


def test_the_baseline_is_the_present_times_even_off_the_grid():
    result = quickly(one_desk({"present_minute": 3}, {"present_minute": 17}))
    assert result.baseline_is_present
    assert result.baseline.arrivals == {"P0": 3, "P1": 17}
    assert (result.baseline.mean_wait_minutes, result.baseline.completion_minute) == (3, 43)


def test_an_explanation_agrees_with_the_figures_on_the_front():
    chosen = quickly(SMALL, seed=3).front[-1]
    explanation = explain(SMALL, chosen.arrivals, seed=3)
    waits = [visit.mean_wait_minutes for visit in explanation.visits]
    queued = sum(sum(load.queue) for load in explanation.loads) * explanation.bin_minutes
    assert np.mean(waits) == pytest.approx(chosen.mean_wait_minutes)
    assert queued == pytest.approx(sum(waits), rel=0.01)


@pytest.mark.parametrize("source", ["example", "plain"])
def test_the_longest_wait_is_that_of_the_explained_patient_who_waits_most(source):
    problem = one_desk({"no_show_chance": 0.5}, {}, {}, {"no_show_chance": 0.3}, sd=8)
    if source == "example":
        problem = read_problem("example", ClinicProblem, "clinic-day.json")
    result = quickly(problem, seed=3, max_schedules=2)
    for each in (*result.front, result.baseline, *result.rules_of_thumb.values()):
        waits = [visit.mean_wait_minutes for visit in explain(problem, each.arrivals, 3).visits]
        assert each.longest_wait_minutes == pytest.approx(max(waits))


def test_a_result_stored_without_rules_or_longest_waits_is_still_read():
    stored = to_jsonable_python(quickly(one_desk({})))
    del stored["rules_of_thumb"]
    for schedule in (*stored["front"], stored["baseline"]):
        del schedule["longest_wait_minutes"]
    result = TypeAdapter(ClinicResult).validate_python(stored)
    assert (result.rules_of_thumb, result.baseline.longest_wait_minutes) == ({}, None)


def test_results_survive_being_stored_as_json():
    problem = read_problem("example", ClinicProblem, "clinic-day.json")
    result = quickly(problem, max_schedules=2)
    for kind, value in (
        (ClinicResult, result),
        (Explanation, explain(problem, result.baseline.arrivals)),
    ):
        stored = json.loads(json.dumps(to_jsonable_python(value), allow_nan=False))
        assert TypeAdapter(kind).validate_python(stored) == value


@each_method
def test_a_stopped_search_returns_its_best_so_far(method, monkeypatch):
    monkeypatch.setattr(budget, "POLL_SECONDS", 0.001)
    shares, threads = [], set()

    def should_stop():
        threads.add(threading.current_thread())
        return len(shares) > 5

    options = Options(method=method, evaluations=10**9, max_schedules=3)
    result = solve(LARGE, options, progress=shares.append, should_stop=should_stop)
    assert result.ended_by is Ending.STOPPED
    assert result.front[0].mean_wait_minutes <= result.baseline.mean_wait_minutes
    assert (shares, shares[-1]) == (sorted(shares), 1)
    assert threads == {threading.current_thread()}


@each_method
def test_an_error_from_progress_propagates_and_leaves_no_thread(method):
    calls, before = iter([None]), set(threading.enumerate())

    def progress(_share):
        if next(calls, "second") == "second":
            raise LookupError

    options = Options(method=method, evaluations=10**9, stalled_iterations=10**9)
    with pytest.raises(LookupError):
        solve(LARGE, options, progress=progress)
    assert set(threading.enumerate()) <= before
