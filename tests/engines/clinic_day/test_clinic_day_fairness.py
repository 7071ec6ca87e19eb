"""Patients who often miss visits are not the ones made to wait."""

import numpy as np
import pytest

from slotcall.engines.clinic_day import Method, Options, explain, fairness, solve
from tests.engines.clinic_day.clinics import one_desk

CHANCES = [0.05] * 4 + [0.5] * 4


def session(chances, **more):
    return one_desk(*({"no_show_chance": each} for each in chances), sd=8, **more)


def times(problem, method):
    result = solve(problem, Options(method=method, evaluations=150, cores=1))
    return [each.arrivals for each in result.front], result.suggested


@pytest.mark.parametrize("method", Method)
def test_neither_who_has_which_chance_nor_the_list_decides_anybodys_time(method):
    problem = session(CHANCES)
    relisted = problem.model_copy(update={"patients": problem.patients[::-1]})
    expected = times(problem, method)
    assert times(session(CHANCES[::-1]), method) == expected
    assert times(relisted, method)[0] == expected[0]


def test_present_times_that_were_given_by_risk_are_not_copied():
    present = [0, 20, 40, 60, 0, 20, 40, 60]
    booked = [
        {"no_show_chance": chance, "present_minute": minute}
        for chance, minute in zip(CHANCES, present, strict=True)
    ]

    def by_risk(problem):
        front, _ = times(problem, Method.ANNEAL)
        return [sorted(zip(CHANCES, each.values(), strict=True)) for each in front]

    assert by_risk(one_desk(*booked, sd=8)) == by_risk(session(CHANCES))


def extra_wait_at_high_risk(seed):
    """Blocks are as long as visits, so that the day can only be shortened by double booking."""
    problem = session(CHANCES, block_minutes=20)
    result = solve(problem, Options(evaluations=150, max_schedules=1, cores=1, seed=seed))
    visits = explain(problem, result.front[0].arrivals, seed).visits
    waits = [visit.mean_wait_minutes for visit in sorted(visits, key=lambda each: each.patient)]
    return np.mean(waits[4:]) - np.mean(waits[:4])


@pytest.mark.slow
def test_high_risk_patients_are_not_made_to_wait_even_when_listed_last(monkeypatch):
    """A little remains under any blind booking: their fellow patients come more often."""
    assert np.mean([extra_wait_at_high_risk(seed) for seed in range(40)]) < 1.5
    monkeypatch.setattr(fairness, "risks_differ", lambda _: False)
    assert np.mean([extra_wait_at_high_risk(seed) for seed in range(10)]) > 3


def test_the_figures_use_each_patients_own_chance():
    first, second = {"fixed_minute": 0, "no_show_chance": 0.8}, {"fixed_minute": 10}
    [schedule] = solve(one_desk(first, second), Options(evaluations=1)).front
    assert schedule.longest_wait_minutes == pytest.approx(0.2 * 10, abs=0.2)
    assert schedule.completion_minute == pytest.approx(32, abs=0.2)
