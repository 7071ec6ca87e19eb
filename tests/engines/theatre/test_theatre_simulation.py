from itertools import permutations, product

import numpy as np
import pytest

from slotcall.common.errors import Invalid
from slotcall.engines.theatre import Policy, SimulationOptions, budget, simulate
from tests.engines.theatre.days import (
    draw,
    plain_cost,
    random_arrivals,
    random_surgeries,
    schedule,
    stage_cost,
    surgery,
)


def run(today, policy, days, **more):
    return simulate(today, SimulationOptions(policy=policy, days=days, **more))


def test_fcfs_agrees_with_a_plain_simulation():
    surgeries = random_surgeries(10, seed=1)
    arrivals = random_arrivals(surgeries, 3, seed=1)
    result = run(schedule(*surgeries, rooms=3, arrivals=arrivals), Policy.FCFS, 10_000)
    plain = plain_cost(surgeries, arrivals, draw(surgeries, 100_000), np.zeros((3, 100_000)))
    assert abs(result.mean_cost - plain) < 4 * result.standard_error < 0.03 * plain
    parts = result.waiting_cost + result.idle_minutes + result.overtime_cost
    assert parts == pytest.approx(result.mean_cost)


def test_pooling_pays_and_looking_ahead_pays_more():
    surgeries = random_surgeries(10, seed=2)
    today = schedule(*surgeries, rooms=3, arrivals=random_arrivals(surgeries, 3, seed=2))
    cost = {policy: run(today, policy, 100).mean_cost for policy in Policy}
    assert cost["static"] > cost["fcfs"] > max(cost["opla"], cost["mpla"])


def test_a_seed_gives_every_policy_the_same_durations():
    today = schedule(surgery("A", 500, 200), surgery("B", 400, 200), rooms=2)
    assert len({round(run(today, policy, 120, seed=3).mean_cost, 6) for policy in Policy}) == 1
    assert run(today, Policy.FCFS, 120, seed=3).mean_cost != run(today, Policy.FCFS, 120).mean_cost


def test_looking_ahead_cannot_see_the_real_durations():
    """With foresight, the shorter of two twins would go first, and the other would wait less."""
    twins = schedule(surgery("first", 10), surgery("A", 60, 50), surgery("B", 60, 50))
    result = run(twins, Policy.MPLA, 400, bound=True)
    assert result.bound + 15 < result.mean_cost == pytest.approx(10 + 70, abs=8)


def room_cost(surgeries, arrivals):
    release = cost = 0
    for each in surgeries:
        cost += stage_cost(each, arrivals[each["id"]], release)
        release = max(release, arrivals[each["id"]]) + each["mean_minutes"]
    return cost + 1.5 * max(release - 480, 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_bound_is_the_best_of_every_assignment_and_order(seed):
    surgeries = random_surgeries(7, seed, variation=0)
    arrivals = random_arrivals(surgeries, 2, seed)

    def best_in(room, rooms):
        given = [each for each, its in zip(surgeries[2:], rooms, strict=True) if its == room]
        return min(room_cost([surgeries[room], *order], arrivals) for order in permutations(given))

    best = min(best_in(0, rooms) + best_in(1, rooms) for rooms in product(range(2), repeat=5))
    result = run(schedule(*surgeries, rooms=2, arrivals=arrivals), Policy.FCFS, 2, bound=True)
    assert result.bound == pytest.approx(best)


def test_the_bound_is_refused_for_a_large_day():
    with pytest.raises(Invalid, match="15 surgeries start after the opening"):
        run(schedule(*random_surgeries(17, seed=0), rooms=2), Policy.FCFS, 2, bound=True)


def test_progress_can_stop_a_simulation(monkeypatch):
    monkeypatch.setattr(budget, "_REPORT_EVERY", 0)

    def stop_halfway(share):
        if share >= 0.5:
            raise InterruptedError

    with pytest.raises(InterruptedError):
        simulate(schedule(surgery("A")), SimulationOptions(), stop_halfway)
