import json
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import TypeAdapter
from pydantic_core import to_jsonable_python

from slotcall.engines import theatre
from slotcall.engines.theatre import (
    DispatchOptions,
    PlanOptions,
    Policy,
    SimulationOptions,
    forecast,
)
from tests.engines.theatre.days import draw, moment, schedule, surgery


def by_id(result):
    return {each.id: each for each in result.surgeries}


def stored(result):
    """As the service keeps it: strict JSON, read back."""
    text = json.dumps(to_jsonable_python(result), allow_nan=False)
    return TypeAdapter(type(result)).validate_python(json.loads(text))


def test_a_running_surgery_is_conditioned_on_its_age():
    running = surgery("A", 100, 50)
    end = forecast(moment(running, running={"A": 10}, now=140)).surgeries[0].end
    minutes = draw([running], 400_000)["A"]
    expected = 10 + np.quantile(minutes[minutes > 130], (0.1, 0.5, 0.9))
    assert [end.p10, end.p50, end.p90] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("sd", [0, 1e-7, 1, 12, 600])
@pytest.mark.parametrize("now", [600, 2000], ids=["ten times over", "past midnight"])
def test_a_surgery_far_past_its_estimate_still_ends(sd, now):
    state = moment(
        surgery("A", 60, sd), surgery("B"), surgery("C"), rooms=2, running={"A": 0}, now=now
    )
    result, choice = forecast(state), theatre.recommend(state)
    assert now <= result.surgeries[0].end.p10 <= result.surgeries[0].end.p50 < 3 * now
    assert (stored(result), stored(choice)) == (result, choice)


def test_before_the_session_nothing_new_starts_until_minute_0():
    early = moment(surgery("A", 90), surgery("B"), rooms=2, running={"A": -50}, now=-30)
    result = by_id(forecast(early))
    assert (result["A"].end.p50, result["B"].start.p50) == (40, 0)


def test_a_surgeon_does_not_wait_while_operating():
    hers = surgery("A", 100, surgeon="Ito"), surgery("B", surgeon="Ito")
    result = forecast(moment(*hers, turnover_minutes=20))
    assert (by_id(result)["B"].start.p50, result.waiting_minutes, result.idle_minutes) == (
        120,
        20,
        0,
    )


def test_a_sent_surgery_holds_its_room_until_its_surgeon_comes():
    state = moment(surgery("A"), surgery("B"), arrivals={"A": 50}, sent={"A": "1"}, now=20)
    result = forecast(state)
    assert [each.start.p50 for each in result.surgeries] == [50, 110]
    assert [each.on_time_chance for each in result.surgeries] == [1, 0]
    assert (result.idle_minutes, result.waiting_minutes) == (30, 90)


def test_each_room_has_its_end_and_chance_of_overtime():
    rooms = ["open", {"name": "closing", "closes_minute": 200}, "spare"]
    long, stuck = surgery("long", 480, 100), surgery("stuck", rooms=["closing"])
    placed = {"running": {"long": 0, "over": 0}, "running_in": {"long": "open", "over": "closing"}}
    result = forecast(moment(long, surgery("over", 260), stuck, rooms=rooms, now=210, **placed))
    chance = (draw([long], 100_000)["long"] > 480).mean()
    assert [room.overtime_chance for room in result.rooms] == pytest.approx(
        [chance, 1, 0], abs=0.01
    )
    assert [room.expected_end for room in result.rooms] == [pytest.approx(480, abs=1), 260, None]
    assert (result.overtime_chance, result.stranded) == (1, ("stuck",))


def test_of_two_who_arrive_together_the_one_with_fewer_rooms_is_placed_first():
    result = forecast(moment(surgery("any"), surgery("limited", rooms=["1"]), rooms=2))
    assert [(each.likely_room, each.start.p90) for each in result.surgeries] == [("2", 0), ("1", 0)]


@st.composite
def real_days(draw_from, sds=(0,)):
    names = ["A", "B", "C"][: draw_from(st.integers(1, 3))]
    rooms = [{"name": name, "ready_minute": draw_from(st.sampled_from([0, 25]))} for name in names]
    rooms[0]["closes_minute"] = draw_from(st.sampled_from([None, 250, 600]))
    kinds = st.fixed_dictionaries(
        {
            "minutes": st.integers(1, 300),
            "sd": st.sampled_from(sds),
            "cost": st.sampled_from([0, 0.5, 2.5]),
            "surgeon": st.sampled_from([None, "Ito", "Roy"]),
            "surgeon_ready_minute": st.sampled_from([None, None, -10, 130]),
            "rooms": st.none() | st.lists(st.sampled_from(names), min_size=1),
            "emergency": st.sampled_from([False, False, False, True]),
        }
    )
    surgeries = [
        surgery(f"S{n}", **kind) for n, kind in enumerate(draw_from(st.lists(kinds, max_size=7)))
    ]
    arrivals = {each["id"]: draw_from(st.integers(0, 240)) for each in surgeries}
    turnover = draw_from(st.sampled_from([0, 15]))
    return surgeries, {"rooms": rooms, "arrivals": arrivals, "turnover_minutes": turnover}


@settings(max_examples=60)
@given(real_days(), st.sampled_from([Policy.STATIC, Policy.FCFS, Policy.LISTS]))
def test_no_day_breaks_a_rule(real_day, policy):
    surgeries, rest = real_day
    played = by_id(
        forecast(moment(*surgeries, **rest), DispatchOptions(policy=policy, scenarios=16))
    )
    for each in surgeries:
        promise = 0 if each["emergency"] else rest["arrivals"][each["id"]]
        assert played[each["id"]].start.p50 >= max(promise, each["surgeon_ready_minute"] or 0)
        assert each["rooms"] is None or played[each["id"]].likely_room in each["rooms"]
    for one, other in combinations(surgeries, 2):
        a, b = played[one["id"]], played[other["id"]]
        gap = max(a.start.p50 - b.end.p50, b.start.p50 - a.end.p50)
        if a.room_chance == b.room_chance == 1 and a.likely_room == b.likely_room:
            assert gap >= rest["turnover_minutes"]
        if one["surgeon"] and one["surgeon"] == other["surgeon"]:
            assert gap >= 0


@settings(max_examples=30)
@given(
    real_days(sds=(0, 30, 900)),
    st.sampled_from(Policy),
    st.sampled_from(theatre.Method),
)
def test_every_result_is_finite_and_no_policy_beats_the_bound(real_day, policy, method):
    surgeries, rest = real_day
    today = schedule(*surgeries, **rest)
    options = SimulationOptions(policy=policy, days=4, bound=policy is not Policy.LISTS)
    simulation = theatre.simulate(today, options)
    assert (simulation.bound or 0) <= simulation.mean_cost + 1e-6
    day = theatre.Day(**today.model_dump(include=set(theatre.Day.model_fields)))
    plan = theatre.plan(day, PlanOptions(method=method, time_limit=0.05))
    choice = theatre.recommend(moment(*surgeries, **rest), DispatchOptions(policy=policy))
    assert [stored(each) for each in (simulation, plan, choice)] == [simulation, plan, choice]
    assert len(choice.candidates) + len(choice.held) == len(surgeries)
