from itertools import combinations, groupby, permutations, product

import numpy as np
import pytest
from hypothesis import given, settings

from slotcall.common.errors import Invalid
from slotcall.engines.theatre import ImpossibleList, Method, PlanOptions, plan
from tests.engines.theatre.days import day, draw, random_lists, ruled_days, surgery

COSTS = {"turnover_minutes": 20, "patient_waiting_cost": 0.5}


def planned(*surgeries, round_to=5, **more):
    return plan(
        day(*surgeries, **COSTS | more), PlanOptions(method=Method.LISTS, round_to=round_to)
    )


def queues(result):
    rooms = {}
    for name in sorted(result.arrivals, key=result.arrivals.get):
        rooms.setdefault(result.planned_rooms[name], []).append(name)
    return rooms


def times(result):
    return {each.id: (each.start.p50, each.end.p50) for each in result.forecast.surgeries}


def room_cost(queue, minutes, promise):
    """`promise` is given a surgery, when its room is ready, and whether its list goes on."""
    ready, cost, last = np.zeros(len(next(iter(minutes.values())))), 0, None
    for each in queue:
        goes_on = each["surgeon"] == last
        promised = promise(each, ready, goes_on)
        start = np.maximum(ready, promised)
        waited = start - (ready if goes_on else promised)
        cost += (start - ready + each["waiting_cost"] * waited + 0.5 * (start - promised)).mean()
        ready, last = start + minutes[each["id"]] + 20, each["surgeon"]
    return cost + 1.5 * np.maximum(ready - 20 - 480, 0).mean()


def cost_of(result, surgeries, minutes):
    named = {each["id"]: each for each in surgeries}
    return sum(
        room_cost([named[n] for n in names], minutes, lambda s, *_: result.arrivals[s["id"]])
        for names in queues(result).values()
    )


@pytest.mark.parametrize("seed", range(3))
def test_lists_stay_whole_and_cost_what_the_plan_says(seed):
    surgeries = random_lists(7, seed)
    result, surgeon = planned(*surgeries, rooms=4), {s["id"]: s["surgeon"] for s in surgeries}
    runs = [name for own in queues(result).values() for name, _ in groupby(own, surgeon.get)]
    assert sorted(runs) == sorted(set(surgeon.values()))
    error = abs(result.expected_cost - cost_of(result, surgeries, draw(surgeries, 40_000)))
    assert error < 4 * result.standard_error
    assert result.saving > 0.1


@pytest.mark.parametrize("seed", range(3))
def test_no_way_of_dealing_and_ordering_the_lists_does_better(seed):
    surgeries = random_lists(3, seed, most=2)
    minutes, costs = draw(surgeries, 4000), []
    lists = [list(own) for _, own in groupby(surgeries, lambda each: each["surgeon"])]

    def by_quantile(_surgery, ready, goes_on):
        return np.quantile(ready, 0.15 if goes_on else 0.55)

    for order, cut in product(permutations(lists), range(2)):
        for within in product(*map(permutations, order)):
            rooms = sum(within[:cut], ()), sum(within[cut:], ())
            costs.append(sum(room_cost(each, minutes, by_quantile) for each in rooms))
    assert cost_of(planned(*surgeries, rooms=2, round_to=1), surgeries, minutes) < 1.01 * min(costs)


def test_first_and_last_are_kept_against_the_cheaper_order():
    result = planned(
        surgery("steady", 60, 2, surgeon="Ito", place="last"),
        surgery("middling", 60, 15, surgeon="Ito"),
        surgery("erratic", 60, 50, surgeon="Ito", place="first"),
    )
    assert queues(result) == {"1": ["erratic", "middling", "steady"]}


def test_a_fixed_time_is_promised_and_protected():
    hers = [surgery(name, 100, 20, surgeon="Ito") for name in "AB"]
    result = planned(*hers, surgery("fixed", 60, 5, surgeon="Ito", fixed_minute=152))
    assert (result.arrivals["fixed"], queues(result)["1"].index("fixed")) == (152, 1)
    assert result.forecast.surgeries[2].on_time_chance > 0.95


def test_a_session_has_its_surgeon_and_nobody_else():
    result = planned(
        surgery("hers", 60, surgeon="Ito"),
        surgery("short", 100, rooms=["2"]),
        surgery("long", 200, rooms=["2"]),
        rooms=2,
        sessions=[{"surgeon": "Ito", "room": "2", "start_minute": 150, "end_minute": 300}],
    )
    assert result.arrivals == {"short": 0, "hers": 150, "long": 300}
    assert set(result.planned_rooms.values()) == {"2"}


def test_a_room_opens_late_and_a_surgeon_needs_their_changeover():
    hers = surgery("A", surgeon="Ito", changeover_minutes=45), surgery("B", surgeon="Ito")
    result = planned(*hers, rooms=[{"name": "late", "ready_minute": 90}])
    assert sorted(times(result).values()) == [(90, 150), (195, 255)]
    assert result.forecast.waiting_minutes == 0


def test_one_piece_of_equipment_serves_one_room_at_a_time():
    lists = [
        surgery(f"{name}{n}", surgeon=name, equipment=["C-arm"] * (n == 1))
        for name, n in product("AB", (1, 2))
    ]
    result = planned(*lists, rooms=2, equipment={"C-arm": 1})
    assert {times(result)["A1"], times(result)["B1"]} == {(0, 60), (80, 140)}
    assert result.expected_cost == 0


def test_lists_are_staggered_so_that_nobody_recovers_in_a_room():
    lists = [
        surgery(f"{name}{minutes}", minutes, surgeon=name)
        for name, minutes in product("AB", (60, 120))
    ]
    result = planned(*lists, rooms=2, recovery_beds=1, recovery_minutes=50)
    firsts = sorted(end for start, end in times(result).values() if start == 0)
    assert firsts == [60, 120]


def test_a_patient_has_one_surgery_at_a_time():
    result = planned(surgery("A", patient="Theo"), surgery("B", patient="Theo"), rooms=2)
    assert sorted(result.arrivals.values()) == [0, 80]


def test_a_plan_goes_round_when_someone_is_needed_elsewhere():
    away = [{"start_minute": 30, "end_minute": 70}]
    result = planned(surgery("A", surgeon="Ito", busy=away), surgery("B", sd=30, surgeon="Ito"))
    assert queues(result) == {"1": ["B", "A"]}
    assert result.arrivals["A"] >= 70


def test_an_emergency_waits_only_as_long_as_its_class_lets_it():
    listed = ("A", 0), ("B", 120), ("C", 240)
    hers = [surgery(name, 100, 5, surgeon="Ito", listed_minute=at) for name, at in listed]

    def start(**within):
        urgent = surgery("urgent", 60, 30, cost=0, emergency=True, **within)
        return times(planned(*hers, urgent))["urgent"][0]

    assert start() == start(start_by_minute=60) == 0
    assert start(start_by_minute=180) < 180 < start(start_by_minute=420) < 420


def test_a_list_that_no_one_room_can_take_is_cut_once():
    hers = [surgery(n, surgeon="Ito", rooms=[room]) for n, room in zip("ABCD", "1212", strict=True)]
    hers[3]["place"] = "first"
    result = planned(*hers, rooms=2)
    order = sorted(result.arrivals, key=result.arrivals.get)
    assert order[:2] == ["D", "B"]
    assert sorted(start for start, _ in times(result).values()) == [0, 80, 160, 240]


def test_listed_rooms_order_and_times_are_kept_even_with_two_surgeons_by_turns():
    listed = [
        surgery(f"S{n}", 60, 40 - 10 * n, surgeon=who, listed_room="2", listed_order=n, **when)
        for n, (who, when) in enumerate(
            [("Ito", {"listed_minute": 12}), ("Roy", {"listed_minute": 70}), ("Ito", {})]
        )
    ]
    result = planned(*listed[::-1], rooms=2)
    assert queues(result) == {"2": ["S0", "S1", "S2"]}
    assert (result.arrivals["S0"], result.arrivals["S1"]) == (12, 70)


def test_a_time_that_a_whole_list_shares_is_only_its_start():
    hers = [surgery(f"S{n}", surgeon="Ito", listed_order=n, listed_minute=30) for n in range(3)]
    assert list(planned(*hers).arrivals.values()) == [30, 110, 190]


@pytest.mark.parametrize("seed", range(3))
def test_one_more_surgery_leaves_most_promises_as_they_were(seed):
    surgeries = random_lists(6, seed)
    first = planned(*surgeries, rooms=4)
    told = [
        s | {"promised_minute": first.arrivals[n], "promised_room": first.planned_rooms[n]}
        for s in surgeries
        if (n := s["id"])
    ]
    again = planned(*told, surgery("new", 40, 10, surgeon=surgeries[0]["surgeon"]), rooms=4)
    changed = [name for name, minute in first.arrivals.items() if again.arrivals[name] != minute]
    assert len(changed) <= len(surgeries) / 3


def test_a_list_says_whether_it_overruns_and_what_more_it_has_room_for():
    full = [surgery(name, 150, 40, surgeon="Ito") for name in "ABC"]
    light = surgery("D", 100, 20, surgeon="Roy")
    unused = {"surgeon": "Kay", "room": "3", "start_minute": 0, "end_minute": 240}
    result = planned(*full, light, rooms=3, sessions=[unused])
    lists, minutes = {each.surgeon: each for each in result.forecast.lists}, draw(full, 50_000)
    assert lists["Ito"].overrun_chance == pytest.approx(
        (sum(minutes.values()) > 440).mean(), abs=0.04
    )
    assert (lists["Ito"].at_risk, lists["Ito"].spare_minutes) == (lists["Ito"].surgeries[2:], 0)
    assert (lists["Roy"].at_risk, lists["Kay"].surgeries) == ((), ())
    for name, busy, due in (("Roy", draw([light], 50_000)["D"] + 20, 480), ("Kay", 0, 240)):
        spare = lists[name].spare_minutes
        another = draw([surgery("more", spare, spare / 3)], 50_000, seed=1)["more"]
        assert (busy + another <= due).mean() == pytest.approx(0.81, abs=0.03)


def test_a_list_that_is_too_long_for_its_session_runs_into_the_next_and_is_named():
    morning = [
        hers(name, 100, place=place) for name, place in (("A", "first"), ("B", None), ("C", "last"))
    ]
    owned = [session("Ito", 0, 270), session("Roy", 300, 480)]
    result = planned(*morning, surgery("X", surgeon="Roy"), sessions=owned)
    assert result.arrivals == {"A": 0, "B": 120, "C": 240, "X": 360}
    assert result.forecast.lists[0].at_risk == ("C",)


def test_a_guests_list_does_not_push_a_surgeon_out_of_their_session():
    guest = [surgery(n, 50, surgeon="Kay", fixed_minute=at) for n, at in (("F", 0), ("G", None))]
    result = planned(*guest, hers("A", 200), sessions=[session("Ito", 90, 480)])
    assert result.arrivals == {"F": 0, "G": 70, "A": 140}
    assert result.forecast.lists[0].at_risk == ("G",)


def test_a_surgeon_has_a_morning_in_one_room_and_an_afternoon_in_another():
    owned = [session("Ito", 0, 200), session("Ito", 300, 480) | {"room": "2"}]
    result = planned(
        hers("A", 90, place="last"), *(hers(n, 80) for n in "BCD"), rooms=2, sessions=owned
    )
    assert ({*queues(result)["1"]}, queues(result)["2"]) == ({"B", "C"}, ["D", "A"])
    assert (result.arrivals["D"], result.expected_cost) == (300, 15)
    assert [each.due_minute for each in result.forecast.lists] == [200, 480]


def test_each_of_a_surgeons_sessions_has_its_own_first():
    owned = [session("Ito", 0, 200), session("Ito", 300, 480) | {"room": "2"}]
    firsts = hers("A", place="first"), hers("B", place="first", rooms=["2"])
    result = planned(hers("C", rooms=["2"]), *firsts, rooms=2, sessions=owned)
    assert result.arrivals == {"A": 0, "B": 300, "C": 380}


def test_a_list_leads_up_to_a_late_fixed_time():
    result = planned(hers("fixed", fixed_minute=420), hers("other", sd=10))
    assert 300 < result.arrivals["other"] < 340


def hers(name, minutes=60, **more):
    return surgery(name, minutes, surgeon="Ito", **more)


def session(surgeon, start, end):
    return {"surgeon": surgeon, "room": "1", "start_minute": start, "end_minute": end}


@pytest.mark.parametrize(
    ("surgeries", "rest", "cause"),
    [
        ([hers("A", place="first"), hers("B", place="first")], {}, "A and B cannot both be first"),
        (
            [hers("A", place="first", fixed_minute=200), hers("B", fixed_minute=0)],
            {},
            "A cannot be first on the list, given its fixed time and that of B",
        ),
        (
            [hers("A", place="first"), hers("B", fixed_minute=0)],
            {},
            "B cannot start at minute 0: A",
        ),
        (
            [hers("A", fixed_minute=0), hers("B", fixed_minute=30)],
            {"rooms": 2},
            "its surgeon will still be operating",
        ),
        ([surgery(n, fixed_minute=0) for n in "ABC"], {"rooms": 2}, "no room that it can have"),
        (
            [surgery(name, fixed_minute=0, equipment=["laser"]) for name in "AB"],
            {"rooms": 2, "equipment": {"laser": 1}},
            "no laser will be free",
        ),
        (
            [surgery(name, fixed_minute=0, patient="Theo") for name in "AB"],
            {"rooms": 2},
            "the patient will still be in that room",
        ),
        (
            [hers("A", fixed_minute=0)],
            {"rooms": [{"name": "1", "ready_minute": 60}]},
            "opens before minute 60",
        ),
        ([hers("A", fixed_minute=30)], {"sessions": [session("Roy", 0, 99)]}, "as 1 is for Roy"),
        ([hers("A", fixed_minute=0)], {"sessions": [session("Ito", 60, 99)]}, "session begins"),
        (
            [hers("A")],
            {"sessions": [session("Ito", 0, 240), session("Roy", 200, 480)]},
            "Ito and Roy both have a session in 1 at minute 200",
        ),
        (
            [hers(name, 200) for name in "ABC"],
            {"rooms": [{"name": "1", "closes_minute": 300}]},
            "could not start before 1 closes at minute 300",
        ),
    ],
)
def test_an_impossible_list_is_refused_with_its_cause(surgeries, rest, cause):
    with pytest.raises(ImpossibleList, match=cause):
        planned(*surgeries, **rest)


def test_the_papers_methods_refuse_rules_that_they_would_break():
    with pytest.raises(Invalid, match="joint method would not keep to recovery_beds, place"):
        plan(day(hers("A", place="last"), recovery_beds=2))


@pytest.mark.slow
@settings(max_examples=60)
@given(ruled_days())
def test_a_plan_keeps_every_rule_or_is_refused(ruled):
    surgeries, rest = ruled
    try:
        result = planned(*surgeries, **rest)
    except ImpossibleList:
        assert any(each["place"] or each["fixed_minute"] is not None for each in surgeries)
        return
    ran, rooms = times(result), result.planned_rooms
    for each in surgeries:
        name = each["id"]
        assert each["rooms"] is None or rooms[name] in each["rooms"]
        assert all(ran[name][1] <= 100 or ran[name][0] >= 160 for _ in each["busy"])
        if not each["emergency"]:
            assert each["fixed_minute"] in (None, result.arrivals[name])
            assert ran[name][0] >= result.arrivals[name]
    for one, other in combinations(sorted(surgeries, key=lambda each: ran[each["id"]]), 2):
        shared = [
            key
            for key in ("surgeon", "patient", "equipment")
            if one[key] and one[key] == other[key]
        ]
        if shared or rooms[one["id"]] == rooms[other["id"]]:
            assert ran[one["id"]][1] <= ran[other["id"]][0]
        if "surgeon" in shared and not (one["emergency"] or other["emergency"]):
            assert (one["place"], other["place"]) in product((None, "first"), (None, "last"))
