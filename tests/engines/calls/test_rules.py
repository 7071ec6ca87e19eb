from datetime import datetime, timedelta

import pytest
from pydantic import ValidationError

from benchmarks.instances import busy_calendar, random_call
from slotcall.engines.calls import CallProblem, Method, Options, market, solve
from slotcall.engines.calls.greedy import place_by_priority
from tests.support.clinic import ZONE, at, window


def span(day, first, last):
    return window(day, first, last) | {"resource": "MRI"}


def bid(patient, *choices, priority=1, minutes=30, **more):
    return {"patient": patient, "priority": priority, "minutes": minutes, "choices": choices} | more


def call(free, *bids):
    return CallProblem(slot_minutes=30, free=free, bids=bids)


def starts(result):
    return {each.patient: each.start for each in result.assignments}


def test_gra_repeats_on_what_is_left_of_a_block():
    block = span(0, 9, 10.5)
    problem = call([block], bid("Ada", block, priority=3, minutes=60), bid("Ben", block))
    assert starts(solve(problem, Options(method=Method.GRA))) == {"Ada": at(0, 9), "Ben": at(0, 10)}


def test_optimal_finds_the_packing_that_gra_misses():
    block = span(0, 9, 11)
    short = [bid(name, block, minutes=60) for name in ("Ben", "Cy")]
    problem = call([block], bid("Ada", block, minutes=90), *short)
    assert solve(problem, Options(method=Method.GRA)).score == 3
    assert solve(problem).score == 4


def test_the_more_urgent_patient_gets_the_earlier_of_two_equal_times():
    week = window(0, 0, 24 * 5)
    problem = call(
        [span(1, 9, 9.5), span(3, 9, 9.5)], bid("Ada", week), bid("Ben", week, priority=2)
    )
    assert starts(solve(problem)) == {"Ben": at(1, 9), "Ada": at(3, 9)}


def place(day, hour):
    return {"resource": "MRI", "start": at(day, hour)}


def test_one_round_settles_a_whole_chain():
    problem = call(
        [span(0, 9, 9.5)],
        bid("Cy", window(2, 8, 12)),
        bid("Ben", window(1, 8, 12), current=place(2, 9)),
        bid("Ada", window(0, 8, 12), current=place(1, 9)),
    )
    assert starts(solve(problem)) == {"Ada": at(0, 9), "Ben": at(1, 9), "Cy": at(2, 9)}
    assert starts(solve(problem, Options(time_limit=1e-9))) == starts(solve(problem))
    for without in (Options(chains=False), Options(method=Method.GRA)):
        assert starts(solve(problem, without)) == {"Ada": at(0, 9)}


def test_two_patients_swap_with_no_free_time():
    ada = bid("Ada", window(2, 8, 12), current=place(1, 9))
    ben = bid("Ben", window(1, 8, 12), current=place(2, 9))
    assert starts(solve(call([], ada, ben))) == {"Ada": at(2, 9), "Ben": at(1, 9)}


def test_strict_priority_stops_a_long_routine_visit_outbidding_an_urgent_one():
    block = span(0, 9, 10.5)
    problem = call([block], bid("Routine", block, minutes=90), bid("Urgent", block, priority=2))
    [urgent] = solve(problem).unassigned
    assert (urgent.patient, urgent.lost_to) == ("Urgent", "less_urgent")
    assert list(starts(solve(problem, Options(strict_priority=True)))) == ["Urgent"]


def test_strict_priority_does_not_push_the_urgent_to_a_second_choice():
    first, second = span(0, 9, 9.5), span(5, 9, 9.5)
    problem = call([first, second], bid("Routine", first), bid("Urgent", first, second, priority=2))
    assert starts(solve(problem, Options(strict_priority=True))) == {"Urgent": at(0, 9)}


def test_gra_cannot_promise_strict_priority():
    with pytest.raises(ValidationError, match="needs the optimal method"):
        Options(method=Method.GRA, strict_priority=True)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("time_limit", [1e-9, 0.03])
def test_at_any_time_limit_optimal_is_no_worse_than_gra_or_the_priority_rule(seed, time_limit):
    for drawn in (random_call(30, 40, seed), busy_calendar(60, seed)):
        problem = CallProblem(**drawn)
        plain = market.build_market(problem, chains=False)
        rivals = plain.score(place_by_priority(plain)), solve(problem, Options(method="gra")).score
        result = solve(problem, Options(time_limit=time_limit))
        assert max(rivals) <= result.score <= result.bound


@pytest.mark.parametrize("method", Method)
def test_a_call_with_nothing_in_it_is_solved(method):
    assert solve(call([]), Options(method=method)).proven_optimal
    assert solve(call([], bid("Ada")), Options(method=method)).unassigned[0].reason == "no_fit"


def test_slots_are_elapsed_time_when_the_clocks_go_forward():
    night = {
        "start": datetime(2031, 3, 9, 1, tzinfo=ZONE),
        "end": datetime(2031, 3, 9, 4, tzinfo=ZONE),
    }
    problem = call(
        [night | {"resource": "MRI"}],
        bid("Ada", night, minutes=150),
        bid("Ben", night, minutes=120),
    )
    [placed] = solve(problem).assignments
    assert (placed.patient, placed.end - placed.start) == ("Ben", timedelta(hours=2))


def test_resource_names_that_look_the_same_are_the_same():
    free = window(0, 9, 10) | {"resource": "Salle\u00a0e\u0301tage"}
    problem = call([free], bid("Ada", free | {"resource": "Salle \u00e9tage"}))
    assert starts(solve(problem)) == {"Ada": at(0, 9)}


def test_the_same_seed_gives_the_same_result():
    problem = CallProblem(**random_call(20, 80, seed=3))
    assert (
        solve(problem, Options(seed=5)).assignments == solve(problem, Options(seed=5)).assignments
    )


def test_too_many_placements_are_refused(monkeypatch):
    monkeypatch.setattr(market, "MOST_PLACEMENTS", 3)
    with pytest.raises(market.CallTooLarge, match="more than 3 placements"):
        solve(call([span(0, 9, 11)], bid("Ada", span(0, 9, 11))))


@pytest.mark.parametrize(
    ("free", "bids", "cause"),
    [
        ([span(0, 9, 11), span(0, 10, 12)], [], r"free\[0\] overlaps free\[1\]"),
        ([span(0, 9, 9.75)], [], "not a whole number of 30-minute slots"),
        ([span(0, 10, 9)], [], "end must be after the start"),
        ([span(0, 0, 60_000)], [], "120,000 free slots"),
        ([span(0, 9, 10) | {"start": "2053-03-03T09:00"}], [], "no UTC offset"),
        ([], [bid("Ada"), bid("Ada")], "Ada has 2 bids"),
        ([], [bid("Ada", priority=0)], "priority"),
        (
            [span(0, 9, 11)],
            [bid("Ada", current={"resource": "MRI", "start": at(0, 10)})],
            "overlaps the current appointment of Ada",
        ),
    ],
)
def test_a_contradictory_call_is_refused_with_its_cause(free, bids, cause):
    with pytest.raises(ValidationError, match=cause):
        call(free, *bids)
