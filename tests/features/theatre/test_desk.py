from datetime import datetime, timedelta

import pytest

from tests.faults.test_races import statuses
from tests.support.clinic import at, ok, refusal, window
from tests.support.pages import submit, words
from tests.support.theatre import Theatre


def accept(theatre, found):
    return theatre.post(f"/recommendations/{found['recommendation_id']}/accept")


def test_two_free_rooms_are_recommended_different_surgeries(theatre):
    listed = {theatre.list("Hip"), theatre.list("Knee")}
    assert {theatre.candidates(theatre.ash)[0], theatre.candidates(theatre.elm)[0]} == listed


@pytest.mark.parametrize(("policy", "first"), [("mpla", 1), ("opla", 1), ("fcfs", 0)])
def test_looking_ahead_sends_the_costly_surgeon_first(clinic, box, policy, first):
    theatre = Theatre(clinic, policy=policy)
    theatre.begin(theatre.list("Long", minutes=400), theatre.elm)
    waiting = [theatre.list("Hip", rank="junior"), theatre.list("Knee", rank="senior")]
    assert theatre.candidates(theatre.ash) == [waiting[first], waiting[1 - first]]


def test_accepting_and_overriding_are_both_logged(theatre, clinic):
    listed = [theatre.list(name) for name in "ABC"]
    found = theatre.advice_for(theatre.ash)
    assert ok(accept(theatre, found)) == ok(accept(theatre, found))
    recommended, other = theatre.candidates(theatre.elm)
    ok(theatre.tap(other, "send", room_id=theatre.elm))
    accepted, overridden = clinic.items("/audit", subject="recommendation")
    assert (accepted["action"], overridden["action"]) == (
        "recommendation.accepted",
        "recommendation.overridden",
    )
    assert overridden["details"] == {
        "room_id": theatre.elm,
        "recommended_id": recommended,
        "chosen_id": other,
    }
    assert [theatre.surgery(each)["status"] for each in listed].count("sent") == 2


def test_a_recommendation_is_outdated_by_a_change_or_by_time(theatre, box):
    theatre.list("Hip")
    before = theatre.advice_for(theatre.ash)
    theatre.list("Knee")
    assert refusal(accept(theatre, before)) == (409, "recommendation_outdated")
    aged = theatre.advice_for(theatre.ash)
    box.now += timedelta(minutes=6)
    assert refusal(accept(theatre, aged)) == (409, "recommendation_outdated")
    box.tick("deadlines")
    ok(accept(theatre, theatre.advice_for(theatre.ash)))


def test_advice_that_a_change_overtook_is_not_offered(theatre, service, clinic):
    theatre.list("Hip")
    service.wake = None
    theatre.list("Knee")
    assert refusal(clinic.client.get(f"/api/v1{theatre.path}/advice")) == (409, "no_advice_yet")


def test_a_repeated_tap_changes_nothing(theatre, box):
    hip = theatre.list("Hip")
    steps = [
        ("send", {"room_id": theatre.ash}),
        ("start", {}),
        ("end", {}),
        ("undo", {"status": "finished"}),
    ]
    for step, body in steps:
        once, day = ok(theatre.tap(hip, step, **body)), theatre.get(theatre.path)
        box.now += timedelta(minutes=1)
        assert (ok(theatre.tap(hip, step, **body)), theatre.get(theatre.path)) == (once, day)
    assert once["status"] == "running"


def test_two_tablets_cannot_put_two_surgeries_in_one_room(theatre):
    listed = [theatre.list(name) for name in "ABCD"]
    sending = (lambda each=each: theatre.tap(each, "send", room_id=theatre.ash) for each in listed)
    assert statuses(*sending) == {200: 1, 409: 3}


def test_impossible_times_are_refused_with_their_cause(theatre, box):
    hip, knee = theatre.list("Hip"), theatre.list("Knee")
    theatre.begin(hip, theatre.ash)
    box.now = at(0, 9)
    ok(theatre.tap(hip, "end"))
    box.now = at(0, 9.5)
    theatre.begin(knee, theatre.ash)
    for surgery, step, body, cause in [
        (
            hip,
            "correct",
            {"ended_at": at(0, 7.5).isoformat()},
            "The end, 07:30, is before the start, 08:00",
        ),
        (knee, "correct", {"started_at": at(0, 8.5).isoformat()}, "two surgeries in Ash at once"),
        (knee, "end", {"at": at(0, 10).isoformat()}, "10:00 is still to come"),
        (hip, "undo", {"status": "finished"}, "two surgeries in Ash at once"),
        (knee, "cancel", {}, "is running, so it cannot be cancelled"),
    ]:
        assert cause in theatre.tap(surgery, step, **body).json()["detail"]
    ok(theatre.tap(knee, "correct", started_at=at(0, 9.25).isoformat()))


def test_a_surgeon_is_never_in_two_surgeries(theatre):
    hip, knee = theatre.list("Hip", "Ng"), theatre.list("Knee", "Ng")
    theatre.begin(hip, theatre.ash)
    assert theatre.advice_for(theatre.elm)["held"] == {str(knee): "surgeon_busy"}
    ok(theatre.tap(knee, "send", room_id=theatre.elm))
    assert refusal(theatre.tap(knee, "start")) == (409, "already_in_surgery")


def test_an_emergency_goes_next(theatre):
    theatre.list("Hip", rank="senior")
    bleed = theatre.list("Bleed", rank="junior", emergency=True)
    assert theatre.candidates(theatre.ash) == [bleed]


def test_a_start_waits_for_the_turnover_and_for_a_late_surgeon(theatre, clinic, box):
    hip, knee = theatre.list("Hip"), theatre.list("Knee", room_ids=[theatre.ash])
    theatre.begin(hip, theatre.ash)
    box.now = at(0, 9)
    ok(theatre.tap(hip, "end"))

    def start():
        return datetime.fromisoformat(theatre.advice_for(theatre.ash)["candidates"][0]["start"])

    assert start() == at(0, 9.25)
    ok(clinic.patch(f"/surgeries/{knee}", surgeon_ready_at=at(0, 11).isoformat()))
    assert start() == at(0, 11)


def test_a_night_list_runs_past_midnight_with_a_surgery_ten_times_over(clinic, box, console_as):
    theatre, box.now = Theatre(clinic, window(0, 20, 26)), at(0, 20)
    hip = theatre.list("Hip", minutes=30, sd_minutes=0)
    theatre.begin(hip, theatre.ash)
    box.now = at(1, 1)
    theatre.list("Knee")
    assert datetime.fromisoformat(theatre.advice()["surgeries"][0]["end"]["likely"]) >= at(1, 1)
    ok(theatre.tap(hip, "end"))
    typed = {"room_id": theatre.ash, "was.ended_at": "01:00", "ended_at": "23:55"}
    assert "corrected" in words(
        submit(console_as("theatre"), f"/theatre/surgeries/{hip}/correct", **typed)
    )
    assert datetime.fromisoformat(theatre.surgery(hip)["ended_at"]) == at(1, 0) - timedelta(
        minutes=5
    )


def test_the_desk_adds_an_emergency_who_is_not_on_record(theatre, console_as):
    desk, url = console_as("theatre"), f"/theatre/days/{theatre.id}/surgeries/new"
    typed = {
        "mrn": "X1",
        "procedure": "Bleed",
        "surgeon_id": theatre.surgeon("Ng"),
        "mean_minutes": 45,
    }
    assert "X1 is not a known patient" in words(submit(desk, url, **typed))
    assert "Bleed Emergency Zoe X1" in words(
        submit(desk, url, **typed, name="Zoe", emergency="yes")
    )
    classed = typed | {"procedure": "Torsion", "emergency_class": "Emergent"}
    assert "Torsion Emergent, by 10:00" in words(submit(desk, url, **classed))
