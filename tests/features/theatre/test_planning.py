from datetime import datetime, timedelta

import pytest

from tests.support.clinic import ZONE, at, ok, refusal, window


def letters(clinic):
    sent = (each for each in clinic.items("/messages") if each["surgeon_id"])
    return [(each["recipient"].partition("@")[0], each["text"]) for each in sent]


@pytest.mark.parametrize("method", ["joint", "asb"])
def test_a_plan_promises_round_times_and_says_how_likely_each_is(theatre, method):
    for name in "ABCDE":
        theatre.list(name, minutes=120)
    plan = theatre.plan(method=method)
    promises = sorted(datetime.fromisoformat(each["promised_at"]) for each in plan["surgeries"])
    assert promises[0] == promises[1] == at(0, 8) < promises[2]
    assert all(each.minute % 5 == 0 for each in promises)
    assert 0 < min(each["on_time_chance"] for each in plan["surgeries"]) < 1
    assert plan["saving"] == pytest.approx(
        1 - plan["expected_cost"] / plan["cost_on_means"], abs=1e-3
    )
    assert theatre.surgery(1)["promised_at"] is None


def test_publishing_tells_each_surgeon_once_and_names_no_patient(theatre, clinic):
    theatre.list("Hip", "Ng")
    theatre.list("Knee", "Ng")
    theatre.list("Hernia", "Roy")
    theatre.publish()
    ok(theatre.post(f"{theatre.path}/publish"))
    (ng, to_ng), (roy, to_roy) = letters(clinic)
    assert (ng, roy) == ("ng", "roy")
    assert "08:00: Hernia" in to_roy
    assert ("Hip" in to_ng, "Knee" in to_ng, "P0" in to_ng, "link" in to_ng) == (
        True,
        True,
        False,
        False,
    )


def test_only_a_surgeon_whose_times_change_hears_again(theatre, clinic):
    theatre.list("Hip", "Ng")
    hernia = theatre.list("Hernia", "Roy")
    theatre.publish()
    ok(theatre.tap(hernia, "cancel"))
    theatre.publish()
    [(roy, text)] = letters(clinic)[2:]
    assert (roy, "no longer have a promised time" in text) == ("roy", True)


def test_a_plan_for_another_list_cannot_be_published(theatre):
    theatre.list("Hip")
    theatre.plan()
    theatre.list("Knee")
    assert refusal(theatre.post(f"{theatre.path}/publish")) == (409, "plan_outdated")


def test_a_surgery_that_no_room_can_take_is_named(theatre, clinic):
    theatre.list("Hip", room_ids=[theatre.elm])
    ok(clinic.patch(f"/theatre-rooms/{theatre.elm}", closes_at=at(0, 8).isoformat()))
    assert "No room can take Hip (DrHip): Elm" in theatre.post(f"{theatre.path}/plan").text
    assert theatre.advice()["stranded_ids"] == [1]
    assert refusal(theatre.try_listing("Knee", room_ids=[theatre.elm])) == (422, "no_room")
    assert "no room with id 99" in theatre.try_listing("Toe", room_ids=[99]).text


def test_a_duration_is_learned_and_follows_the_surgeries_that_finish(theatre, clinic, box):
    assert refusal(theatre.try_listing("Hip", minutes=None)) == (422, "no_history")
    cases = [
        {"specialty": "General", "procedure": "hip", "minutes": minutes, "reference": str(number)}
        for number, minutes in enumerate([55, 60, 65, 58, -3, 1300])
    ]
    assert [ok(clinic.post("/case-history", cases=cases))["added"] for _ in "12"] == [6, 0]
    first, second = theatre.list("Hip", minutes=None), theatre.list("Hip", minutes=None)
    before = theatre.surgery(second)["mean_minutes"]
    assert 55 < before < 70
    theatre.begin(first, theatre.ash)
    box.now += timedelta(minutes=150)
    ok(theatre.tap(first, "end"))
    assert theatre.surgery(second)["mean_minutes"] > before + 5
    ok(theatre.tap(first, "undo", status="finished"))
    assert theatre.surgery(second)["mean_minutes"] == before


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ({"rooms": ["Ash", "Ash"]}, "already a room named Ash"),
        (window(0, 8, 40), "within 24 hours"),
    ],
)
def test_an_impossible_day_is_refused_with_its_cause(clinic, details, cause):
    usual = {"timezone": ZONE.key, "rooms": ["Ash"], **window(0, 8, 16)}
    assert cause in clinic.post("/theatre-days", **usual | details).text


def test_only_a_day_that_nobody_relies_on_can_be_removed(theatre, clinic):
    theatre.list("Hip")
    theatre.publish()
    assert refusal(clinic.delete(theatre.path)) == (409, "in_use")
    draft = type(theatre)(clinic)
    draft.list("Knee")
    ok(clinic.delete(draft.path))
    assert len(clinic.items("/theatre-days")) == 1


def test_one_more_surgery_leaves_a_pooled_days_promises_alone(theatre, clinic):
    for name in "ABCDEF":
        theatre.list(name, minutes=90)
    theatre.publish()
    theatre.list("New", minutes=40)
    theatre.publish()
    [(who, text)] = letters(clinic)[6:]
    assert (who, "The desk will tell you the room" in text) == ("drnew", True)
