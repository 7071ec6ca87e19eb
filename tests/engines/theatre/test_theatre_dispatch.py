import numpy as np
import pytest

from slotcall.common.errors import Invalid
from slotcall.engines.theatre import DispatchOptions, Policy, Reason, recommend
from tests.engines.theatre.days import (
    draw,
    moment,
    plain_cost,
    random_arrivals,
    random_surgeries,
    surgery,
)

BY_EACH_POLICY = pytest.mark.parametrize("policy", Policy)


def ask(state, policy=Policy.MPLA):
    return recommend(state, DispatchOptions(policy=policy))


def reasons(result):
    return {each.id: each.reason for each in result.held}


@pytest.mark.parametrize(
    ("policy", "expected"),
    [("static", "junior"), ("fcfs", "junior"), ("opla", "top"), ("mpla", "top")],
)
def test_looking_ahead_lets_the_costly_surgeon_go_first(policy, expected):
    waiting = surgery("junior", cost=0.5), surgery("top", cost=2.5)
    assert ask(moment(*waiting, arrivals={"top": 20}, now=30), policy).next == expected


def test_a_candidate_states_the_cost_of_the_rest_of_the_day_in_parts():
    waiting = surgery("A", 60, cost=2), surgery("B", 30)
    result = ask(moment(*waiting, arrivals={"A": 430, "B": 300}, now=420))
    parts = [
        (each.id, each.start_minute, each.waiting_minutes, each.idle_minutes, each.overtime_minutes)
        for each in result.candidates
    ]
    assert parts == [("B", 420, 20, 0, 30), ("A", 430, 70, 10, 40)]
    assert [each.expected_cost for each in result.candidates] == [2 * 20 + 45, 70 + 10 + 60]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("closing", [None, 5000], ids=["pooled", "room by room"])
def test_mpla_agrees_with_a_plain_version(seed, closing):
    surgeries = random_surgeries(9, seed)
    arrivals, now, size = random_arrivals(surgeries, 3, seed), 150, 20_000
    rooms = ["A", "B", {"name": "C", "closes_minute": closing}]
    running = {"running": {"S1": 0, "S2": 90}, "running_in": {"S1": "A", "S2": "C"}}
    state = moment(*surgeries, rooms=rooms, arrivals=arrivals, now=now, finished=["S0"], **running)
    minutes, many = draw(surgeries, size), draw(surgeries[1:3], 100 * size, seed=1)
    ends = [
        np.resize(at + many[name][at + many[name] > now], size)
        for name, at in state.running.items()
    ]
    sunk = sum(s["waiting_cost"] * max(now - arrivals[s["id"]], 0) for s in surgeries[3:])
    candidates = recommend(state, DispatchOptions(scenarios=4096)).candidates
    assert len(candidates) == 6
    for candidate in candidates:
        [chosen] = [each for each in surgeries if each["id"] == candidate.id]
        others, arrival = [s for s in surgeries[3:] if s is not chosen], arrivals[candidate.id]
        releases = np.array([*ends, max(now, arrival) + minutes[candidate.id]])
        rest = min(plain_cost(others, arrivals, minutes, releases, rule) for rule in (False, True))
        stage = max(arrival - now, chosen["waiting_cost"] * (now - arrival))
        assert candidate.expected_cost == pytest.approx(stage + rest - sunk, rel=0.025)


def test_opla_charges_everyone_who_waits_for_the_next_decision():
    waiting = surgery("A", 40), surgery("B", 90, cost=2), surgery("C", 90, cost=3)
    result = ask(moment(*waiting, arrivals={"C": 30}), Policy.OPLA)
    costs = {each.id: each.expected_cost for each in result.candidates}
    assert costs == {"A": 2 * 40 + 3 * 10, "B": 90 + 3 * 60, "C": 30 + 120 + 2 * 120}


@BY_EACH_POLICY
def test_an_emergency_goes_next_whatever_it_costs(policy):
    result = ask(
        moment(surgery("top", cost=9), surgery("urgent", 300, cost=0, emergency=True)), policy
    )
    assert (result.next, reasons(result)) == ("urgent", {"top": Reason.EMERGENCY_FIRST})


def test_an_emergency_for_another_room_keeps_only_its_surgeon():
    urgent = surgery("urgent", emergency=True, surgeon="Ito", rooms=["2"])
    result = ask(
        moment(urgent, surgery("hers", surgeon="Ito"), surgery("other"), rooms=2, free_room="1")
    )
    assert result.next == "other"
    assert reasons(result) == {"urgent": Reason.UNSUITABLE_ROOM, "hers": Reason.EMERGENCY_FIRST}


@BY_EACH_POLICY
@pytest.mark.parametrize("state", [{"running": {"first": 0}}, {"sent": {"first": "1"}}])
def test_a_surgeon_is_not_sent_to_a_second_room(policy, state):
    hers = surgery("first", surgeon="Zoë"), surgery("second", surgeon="Zoe\N{COMBINING DIAERESIS}")
    result = ask(moment(*hers, rooms=2, now=70, **state), policy)
    assert (result.next, result.room, result.candidates) == (None, "2", ())
    assert list(reasons(result)) == ["second"]
    assert policy is Policy.STATIC or reasons(result)["second"] is Reason.SURGEON_BUSY


def test_a_closing_room_takes_only_what_should_end_in_time():
    rooms = [{"name": "A", "closes_minute": 200}, "B"]
    waiting = surgery("long", 120), surgery("short", 90), surgery("only here", 150, rooms=["A"])
    result = ask(moment(*waiting, rooms=rooms, now=100, free_room="A"))
    assert {each.id for each in result.candidates} == {"short", "only here"}
    assert reasons(result) == {"long": Reason.ROOM_CLOSING}


def test_a_surgery_whose_rooms_have_closed_is_named():
    rooms = [{"name": "A", "closes_minute": 100}, "B"]
    result = ask(moment(surgery("stuck", rooms=["A"]), surgery("fine"), rooms=rooms, now=100))
    assert (result.room, result.next, reasons(result)) == ("B", "fine", {"stuck": Reason.NO_ROOM})


def test_static_keeps_each_surgery_to_its_planned_room_while_that_is_open():
    waiting, planned = (surgery("X"), surgery("Y")), {"planned_rooms": {"X": "A", "Y": "B"}}
    result = ask(moment(*waiting, rooms=["A", "B"], free_room="B", **planned), Policy.STATIC)
    assert (result.next, reasons(result)) == ("Y", {"X": Reason.PLANNED_ELSEWHERE})
    rooms = [{"name": "A", "closes_minute": 0}, "B"]
    assert ask(moment(*waiting, rooms=rooms, **planned), Policy.STATIC).next == "X"


def test_a_start_waits_for_the_turnover_and_for_a_late_surgeon():
    hers = surgery("A", surgeon="Ito", surgeon_ready_minute=140), surgery("B", surgeon="Ito")
    room = {"name": "1", "ready_minute": 112}
    result = ask(moment(*hers, surgery("C"), surgery("D", cancelled=True), rooms=[room], now=100))
    assert {each.id: each.start_minute for each in result.candidates} == {
        "A": 140,
        "B": 140,
        "C": 112,
    }


def test_without_a_named_room_one_that_can_take_a_surgery_is_chosen():
    assert ask(moment(surgery("A", rooms=["3"]), rooms=3)).room == "3"


@BY_EACH_POLICY
def test_a_finished_day_has_no_next_surgery(policy):
    assert ask(moment(surgery("A"), finished=["A"], now=60), policy).next is None


def test_asking_with_no_free_room_is_refused():
    with pytest.raises(Invalid, match="No room is free"):
        ask(moment(surgery("A"), surgery("B"), running={"A": 0}))
    with pytest.raises(Invalid, match="Room A is closed"):
        ask(moment(surgery("A"), rooms=[{"name": "A", "closes_minute": 0}, "B"], free_room="A"))
