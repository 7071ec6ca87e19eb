from itertools import combinations, count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from slotcall.engines.theatre import (
    Cause,
    DispatchOptions,
    Method,
    PlanOptions,
    Policy,
    Reason,
    Schedule,
    SimulationOptions,
    advise,
    forecast,
    plan,
    simulate,
)
from slotcall.engines.theatre.simulation import player
from tests.engines.theatre.days import day, moment, random_lists, ruled_days, schedule, surgery

BY_LISTS = DispatchOptions(policy=Policy.LISTS)
COSTS = {"turnover_minutes": 30, "patient_waiting_cost": 0.5}


def ask(*surgeries, ran=(), rooms=2, **more):
    """By room. `ran` has each finished surgery's id, room, start and end."""
    past = {n: {"room": room, "start_minute": a, "end_minute": b} for n, room, a, b in ran}
    state = moment(*surgeries, rooms=rooms, finished=list(past), ran=past, **COSTS | more)
    return {each.room: each for each in advise(state, BY_LISTS).rooms}


def chosen(rooms):
    return {name: each.next for name, each in rooms.items()}


def reasons(room):
    return {each.id: each.reason for each in room.held}


def hers(*names, minutes=100, **more):
    return [surgery(name, minutes, 20, 1.5, surgeon="Ito", **more) for name in names]


@pytest.mark.parametrize("planned", [{}, dict.fromkeys("ABCDE", "1"), dict.fromkeys("ABCDE", "2")])
def test_a_surgeon_stays_in_their_room_though_another_is_ready_sooner(planned):
    rooms = ask(*hers(*"ABCDE"), ran=[("A", "2", 0, 130)], now=130, planned_rooms=planned)
    assert chosen(rooms) == {"1": None, "2": "B"}
    assert (rooms["2"].move, rooms["2"].candidates[0].start_minute) == (None, 160)


def behind(now, **more):
    """Roy's list follows a surgery of Ito's that began at 0, and should have taken 100 minutes."""
    his = [surgery(name, 150, 20, 1.5, surgeon="Roy") for name in "XY"]
    return ask(
        surgery("A", 100, 60, surgeon="Ito"),
        *his,
        now=now,
        running={"A": 0},
        running_in={"A": "1"},
        arrivals={"X": 130, "Y": 280},
        planned_rooms=dict.fromkeys("AXY", "1"),
        **more,
    )["2"]


def test_a_whole_list_moves_when_that_clearly_pays_and_the_desk_says_why():
    assert (behind(20).next, reasons(behind(20))["X"]) == (None, Reason.NOT_DUE)
    room = behind(140)
    move, [candidate] = room.move, room.candidates
    assert (move.cause, move.from_room, move.surgeries) == (Cause.OWN_ROOM_BEHIND, "1", ("X", "Y"))
    assert move.sooner_minutes > 60
    assert move.staying.overtime_minutes > candidate.overtime_minutes + 30


def test_no_list_is_moved_into_the_middle_of_one_that_is_ready_to_go_on():
    his = [surgery(name, 200, 20, 2.5, surgeon="Roy") for name in "XY"]
    rooms = ask(
        surgery("stuck", 600, 10),
        *his,
        *hers("A", "B"),
        now=100,
        running={"stuck": 0},
        running_in={"stuck": "1"},
        ran=[("A", "2", 0, 100)],
        planned_rooms={"X": "1", "Y": "1", "A": "2", "B": "2"},
    )
    assert rooms["2"].next == "B"


def test_an_emergency_that_could_wait_a_day_delays_nobody():
    expedited = surgery("E", 60, emergency=True, start_by_minute=1440)
    later = surgery("X", 200, cost=0.1)
    rooms = ask(later, expedited, rooms=1, planned_rooms={"X": "1"})
    assert rooms["1"].next == "X"


def test_a_small_gain_moves_nobody():
    waiting = surgery("X", cost=0.5, surgeon="Roy")
    state = {"planned_rooms": {"A": "1", "X": "1"}, "ran": [("A", "1", 0, 100)], "now": 115}
    rooms = ask(*hers("A"), waiting, **state)
    assert chosen(rooms) == {"1": "X", "2": None}
    assert chosen(ask(*hers("A"), waiting | {"waiting_cost": 2.5}, **state)) == chosen(rooms)


def test_no_list_moves_into_a_session_that_its_surgeon_still_needs():
    owned = {"surgeon": "Kay", "room": "2", "start_minute": 300, "end_minute": 480}
    assert behind(140, sessions=[owned]).next == "X"
    his = [surgery(name, 150, 20, 1.5, surgeon="Roy") for name in "XY"]
    rooms = ask(
        *hers("A"),
        *his,
        surgery("K", 10, surgeon="Kay"),
        now=140,
        running={"A": 130},
        running_in={"A": "1"},
        planned_rooms=dict.fromkeys("AXY", "1"),
        sessions=[owned],
    )
    assert rooms["2"].next is None


def test_a_list_whose_room_has_closed_goes_on_in_another():
    rooms = [{"name": "1", "closes_minute": 150}, "2"]
    state = {"planned_rooms": dict.fromkeys("ABC", "1"), "ran": [("A", "1", 0, 100)], "now": 100}
    found = ask(*hers(*"ABC"), rooms=rooms, **state)
    assert chosen(found) == {"1": None, "2": "B"}
    assert (found["2"].move.cause, found["2"].move.from_room) == (Cause.OWN_ROOM_CLOSES, "1")


def test_a_surgery_added_since_the_plan_joins_its_list_before_the_last():
    state = moment(
        *hers("new", "A"),
        *hers("infected", place="last"),
        surgery("X"),
        rooms=2,
        arrivals={"infected": 120, "X": 250},
        planned_rooms={"A": "2", "infected": "2", "X": "2"},
    )
    played = sorted(forecast(state, BY_LISTS).surgeries, key=lambda each: each.start.p50)
    assert [(each.id, each.likely_room) for each in played] == [
        (name, "2") for name in ("A", "new", "infected", "X")
    ]


def test_a_list_is_reordered_rather_than_wait_for_equipment():
    rooms = ask(
        surgery("long", 200, 10, equipment=["C-arm"]),
        *hers("A", equipment=["C-arm"]),
        *hers("B"),
        equipment={"C-arm": 1},
        now=5,
        running={"long": 0},
        running_in={"long": "1"},
        arrivals={"B": 30},
        planned_rooms={"A": "2", "B": "2"},
    )
    assert (rooms["2"].next, rooms["2"].move.cause) == ("B", Cause.BETTER_ORDER)
    assert reasons(rooms["2"]) == {"A": Reason.EQUIPMENT_BUSY}


def test_a_patient_is_not_sent_to_a_second_room():
    rooms = ask(surgery("A", patient="Theo"), surgery("B", patient="Theo"))
    assert chosen(rooms) == {"1": "A", "2": None}
    assert reasons(rooms["2"]) == {"B": Reason.PATIENT_BUSY}


@pytest.mark.parametrize(("start_by", "expected"), [(None, "E"), (200, "E"), (600, "B")])
def test_an_emergency_breaks_into_a_list_only_if_its_class_needs_that(start_by, expected):
    urgent = surgery("E", cost=0.5, emergency=True, start_by_minute=start_by)
    rooms = ask(*hers(*"ABC"), urgent, rooms=1, ran=[("A", "1", 0, 100)], now=100)
    assert rooms["1"].next == expected


def test_of_two_emergencies_the_more_pressing_goes_first_and_lateness_is_foreseen():
    waiting = [
        surgery(n, 90, emergency=True, start_by_minute=by) for n, by in (("A", 60), ("B", 30))
    ]
    advice = advise(moment(*waiting), BY_LISTS)
    assert advice.rooms[0].next == "B"
    assert [each.late_chance for each in advice.forecast.surgeries] == [1, 0]


def test_an_emergency_with_no_class_gives_way_to_one_that_would_be_late():
    waiting = [
        surgery(n, surgeon="Ito", emergency=True, start_by_minute=by)
        for n, by in (("A", None), ("B", 30))
    ]
    assert [each.id for room in ask(*waiting).values() for each in room.candidates] == ["B"]


def test_a_surgery_with_no_time_does_not_pass_those_who_were_promised_one():
    promised = {"arrivals": {"B": 80, "C": 170}, "planned_rooms": dict.fromkeys("ABC", "1")}
    for added in (*hers("new", minutes=30), surgery("new", 30, cost=2.5)):
        rooms = ask(*hers(*"ABC"), added, rooms=1, ran=[("A", "1", 0, 100)], now=100, **promised)
        assert rooms["1"].next == "B"


def test_with_no_bed_free_a_patient_recovers_in_the_room():
    state = moment(
        surgery("A", 60),
        surgery("B", 70),
        surgery("C", 10, recovery_minutes=0),
        rooms=2,
        recovery_beds=1,
        planned_rooms={"A": "1", "B": "2", "C": "2"},
    )
    assert forecast(state, BY_LISTS).surgeries[2].start.p50 == 120


def test_moves_lower_the_cost_of_a_planned_day_and_seldom_change_a_surgeons_room():
    today = day(*random_lists(6, seed=1), rooms=3, **COSTS)
    found = plan(today, PlanOptions(method=Method.LISTS))
    promised = Schedule(**dict(today), arrivals=found.arrivals, planned_rooms=found.planned_rooms)
    kept, moved = (
        simulate(promised, SimulationOptions(policy="lists", days=60, scenarios=64, may_move=may))
        for may in (False, True)
    )
    assert kept.mean_cost == pytest.approx(found.expected_cost, abs=3 * kept.standard_error)
    assert moved.mean_cost < kept.mean_cost
    assert kept.room_changes == 0 <= moved.room_changes < 0.2


def plain_starts(today, rooms, order, minutes):
    """Minute by minute, with each room taking its surgeries in this order."""
    named, turnover = {each.id: each for each in today.surgeries}, today.turnover_minutes
    starts, ends, left, bed_free = {}, {}, {}, 0
    for now in count():
        for name in sorted((n for n in ends if ends[n] == now), key=rooms.get):
            left[name] = min(max(now, bed_free), now + 60) if today.recovery_beds else now
            bed_free = now + 60
        for name in sorted((n for n in order if n not in starts), key=rooms.get):
            each, earlier = named[name], order[: order.index(name)]
            own = [s for s in today.surgeries if s.surgeon_key == each.surgeon_key]
            rest = max(0 if each.emergency else turnover, *(s.changeover_minutes or 0 for s in own))
            room = next(room for room in today.rooms if room.name == rooms[name])
            waits = [room.ready_minute, 0 if each.emergency else today.arrivals[name]]
            waits += [120] * bool(today.sessions and each.surgeon == "Roy" and not each.emergency)
            waits += [160] * bool(each.busy and now + each.mean_minutes > 100)
            waits += [ends[n] + turnover for n in ends if each.equipment and named[n].equipment]
            for other in map(named.get, earlier):
                end = ends.get(other.id, np.inf)
                waits += [left.get(other.id, np.inf) + turnover] * (rooms[other.id] == rooms[name])
                waits += [end + rest] * (other in own)
                waits += [end + turnover] * (other.patient_key == each.patient_key)
            if now >= max(waits):
                starts[name], ends[name] = now, now + minutes[name]
        if len(starts) == len(order):
            break
    return starts


@settings(max_examples=60)
@given(ruled_days(), st.randoms(use_true_random=False))
def test_a_forecast_agrees_with_a_plain_clock(ruled, random):
    surgeries, rest = ruled
    surgeries = [s | {"place": None} for s in surgeries if not s["emergency"]]
    names = [room["name"] for room in rest["rooms"]]
    rooms = {each["id"]: random.choice(each["rooms"] or names) for each in surgeries}
    arrivals = {name: 37 * number for number, name in enumerate(rooms)}
    state = moment(*surgeries, **rest, **COSTS, arrivals=arrivals, planned_rooms=rooms)
    found = forecast(state, DispatchOptions(policy=Policy.LISTS, scenarios=16)).surgeries
    starts = {each.id: each.start.p50 for each in found}
    ends = [each.end.p50 for each in found]
    if len(set(ends)) == len(ends):  # Of two that end together, either may have the bed.
        minutes = {each["id"]: each["mean_minutes"] for each in surgeries}
        assert starts == plain_starts(state, rooms, list(rooms), minutes)


@settings(max_examples=40)
@given(ruled_days(sds=(10, 80)), st.sampled_from([None, 250]))
def test_the_desk_finishes_any_day_and_puts_nobody_in_two_places(ruled, closing):
    surgeries, rest = ruled
    rest["rooms"][0]["closes_minute"] = closing
    today = schedule(*surgeries, **rest, **COSTS)
    lengths = np.random.default_rng(0).uniform(10, 200, (len(surgeries), 1))
    played = player(today, SimulationOptions(policy=Policy.LISTS, scenarios=16))(lengths)
    room, start, end = played.room[0], played.start[0], (played.start + played.duration)[0]
    assert all(each.suits(today.rooms[room[n]]) for n, each in enumerate(today.surgeries))
    for one, other in combinations(start.argsort(), 2):
        keys = ("surgeon", "patient", "equipment")
        shared = any(surgeries[one][k] and surgeries[one][k] == surgeries[other][k] for k in keys)
        assert end[one] <= start[other] or not (shared or room[one] == room[other])
