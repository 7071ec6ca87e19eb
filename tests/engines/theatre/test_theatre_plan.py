from concurrent.futures import ThreadPoolExecutor
from itertools import permutations

import numpy as np
import pytest
from scipy.optimize import minimize

from slotcall.engines.theatre import (
    Method,
    PlanOptions,
    Schedule,
    SimulationOptions,
    budget,
    plan,
    simulate,
)
from tests.engines.theatre.days import day, draw, plain_cost, random_surgeries, surgery

BY_EACH_METHOD = pytest.mark.parametrize("method", Method)


def cost_of(surgeries, arrivals, rooms, scenarios=20_000):
    return plain_cost(surgeries, arrivals, draw(surgeries, scenarios), np.zeros((rooms, scenarios)))


@BY_EACH_METHOD
def test_the_second_surgeon_is_promised_the_newsvendor_quantile(method):
    surgeries = surgery("first", 100, 20, cost=3), surgery("second", 100, 80, cost=3)
    arrivals = plan(day(*surgeries, session_minutes=1400), PlanOptions(method=method)).arrivals
    quantile = np.quantile(draw(surgeries, 200_000)["first"], 3 / (3 + 1))
    assert arrivals == {"first": 0, "second": pytest.approx(quantile, abs=0.5)}


def test_joint_matches_a_search_of_every_order():
    surgeries = random_surgeries(4, seed=3)
    minutes, opening = draw(surgeries, 2000), np.zeros((2, 2000))
    plans = []
    for *first, third, fourth in permutations(minutes):
        if first[0] < first[1]:

            def arrivals(gaps, first=first, third=third, fourth=fourth):
                return dict.fromkeys(first, 0) | {third: abs(gaps[0]), fourth: sum(abs(gaps))}

            found = minimize(
                lambda gaps: plain_cost(surgeries, arrivals(gaps), minutes, opening),
                [100, 50],
                method="Nelder-Mead",
                options={"xatol": 1, "fatol": 0.1},
            )
            plans.append(arrivals(found.x))
    best = min(cost_of(surgeries, each, 2) for each in plans)
    assert cost_of(surgeries, plan(day(*surgeries, rooms=2)).arrivals, 2) <= 1.005 * best


def test_joint_beats_asb_and_planning_on_means():
    today = day(*random_surgeries(10, seed=1), rooms=4)
    joint, asb = (plan(today, PlanOptions(method=method)) for method in (Method.JOINT, Method.ASB))
    assert joint.expected_cost < min(asb.expected_cost, joint.cost_on_means)
    assert joint.saving == pytest.approx(1 - joint.expected_cost / joint.cost_on_means, abs=1e-4)


def test_the_stated_cost_holds_on_other_scenarios():
    surgeries = random_surgeries(9, seed=2)
    result = plan(day(*surgeries, rooms=2))
    error = abs(result.expected_cost - cost_of(surgeries, result.arrivals, 2))
    assert error < 4 * result.standard_error < 0.06 * result.expected_cost


def test_asb_orders_a_room_by_the_sor_index():
    surgeries = (
        surgery("erratic", 60, 30),
        surgery("cheap", 60, 10, 0.5),
        surgery("top", 60, 10, 2.5),
    )
    arrivals = plan(day(*surgeries), PlanOptions(method=Method.ASB)).arrivals
    assert sorted(arrivals, key=arrivals.get) == ["top", "cheap", "erratic"]


@BY_EACH_METHOD
def test_certain_durations_cost_nothing(method):
    surgeries = [
        surgery(name, minutes) for name, minutes in zip("ABCD", (300, 200, 250, 150), strict=True)
    ]
    result = plan(day(*surgeries, rooms=2, turnover_minutes=20), PlanOptions(method=method))
    assert result.expected_cost == pytest.approx(0, abs=0.05)
    assert {each.on_time_chance for each in result.forecast.surgeries} == {1}


@BY_EACH_METHOD
@pytest.mark.parametrize("count", [0, 1, 2])
def test_with_rooms_to_spare_everyone_starts_at_once(method, count):
    result = plan(day(*random_surgeries(count, seed=0), rooms=3), PlanOptions(method=method))
    assert list(result.arrivals.values()) == [0] * count
    assert len(set(result.planned_rooms.values())) == count


@BY_EACH_METHOD
def test_a_plan_keeps_the_rules_of_a_real_day(method):
    today = day(
        surgery("urgent", 50, 10, emergency=True),
        surgery("off", cancelled=True),
        surgery("late", 60, 10, surgeon_ready_minute=202),
        surgery("any", 150, 30),
        surgery("one", 90, 10, surgeon="Ito", rooms=["B"]),
        surgery("two", 90, 10, surgeon="Ito", rooms=["B"]),
        rooms=["A", "B", {"name": "C", "closes_minute": 0}],
        turnover_minutes=10,
    )
    result = plan(today, PlanOptions(method=method, round_to=5))
    arrivals, rooms = result.arrivals, result.planned_rooms
    assert arrivals.keys() == {"late", "any", "one", "two"}
    assert all(minute % 5 == 0 for minute in arrivals.values())
    assert arrivals["late"] >= 202
    assert abs(arrivals["one"] - arrivals["two"]) >= 75
    assert (rooms["one"], rooms["two"], "C" in rooms.values()) == ("B", "B", False)
    assert result.forecast.surgeries[0].start.p90 == 0


def test_no_promise_falls_after_the_session_or_the_last_closing():
    surgeries = [surgery(name, 200, 20) for name in "ABCD"]
    assert max(plan(day(*surgeries)).arrivals.values()) == 480
    closing = day(*surgeries, rooms=[{"name": "A", "closes_minute": 300}])
    arrivals = plan(closing, PlanOptions(round_to=5)).arrivals
    assert max(arrivals.values()) == 295
    assert (
        simulate(Schedule(**dict(closing), arrivals=arrivals), SimulationOptions(days=2)).mean_cost
        > 0
    )


def test_a_seed_gives_one_plan_even_beside_another_job():
    today, options = day(*random_surgeries(7, seed=4), rooms=2), PlanOptions(seed=5, time_limit=600)
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda _: plan(today, options), range(2))
    assert (first.arrivals, first.hurried) == (second.arrivals, False)


@BY_EACH_METHOD
def test_a_plan_with_no_time_is_whole_and_says_that_it_hurried(method):
    today = day(*random_surgeries(20, seed=5), rooms=6)
    result = plan(today, PlanOptions(method=method, time_limit=1e-9))
    assert (len(result.arrivals), result.hurried) == (20, True)


@BY_EACH_METHOD
def test_progress_rises_and_can_stop_the_search(method, monkeypatch):
    monkeypatch.setattr(budget, "_REPORT_EVERY", 0)
    shares = []

    def stop_soon(share):
        shares.append(share)
        if len(shares) == 4:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        plan(day(*random_surgeries(9, seed=6), rooms=3), PlanOptions(method=method), stop_soon)
    assert 0 <= shares[0] <= shares[1] <= shares[2] <= shares[3] <= 1
