from datetime import UTC, datetime, time
from zoneinfo import ZoneInfo

import pytest

from tests.support.clinic import at, ok, span_of, start_of, window
from tests.support.pages import submit, words


def period(weekday, start="09:00", end="10:00", **more):
    return {"weekday": weekday, "start": start, "end": end, **more}


@pytest.mark.parametrize(
    ("zone", "today"),
    [
        ("America/Toronto", "2053-03-01"),
        ("America/Toronto", "2053-10-20"),
        ("Australia/Sydney", "2053-03-24"),
        ("Australia/Sydney", "2053-09-22"),
    ],
)
def test_local_times_stay_put_when_the_clocks_change(clinic, box, zone, today):
    box.now = datetime.fromisoformat(today).replace(tzinfo=UTC)
    ok(clinic.patch(f"/departments/{clinic.department}", timezone=zone))
    clinic.set_hours([period(day) for day in range(7)], weeks_ahead=3)
    local = [start.astimezone(ZoneInfo(zone)) for start, _ in clinic.blocks()]
    assert {each.time() for each in local} == {time(9)}
    assert len({each.utcoffset() for each in local}) == 2


@pytest.mark.parametrize(("today", "hours"), [("2053-03-08", 23), ("2053-11-01", 25)])
def test_the_day_on_which_the_clocks_change_is_filled_whole(clinic, box, today, hours):
    box.now = datetime.fromisoformat(today).replace(tzinfo=UTC)
    clinic.set_hours([period(6, "00:00", "00:00")], weeks_ahead=1)
    assert len(clinic.items("/slots")) == 2 * hours


def test_the_horizon_rolls_and_a_slot_removed_by_hand_stays_removed(clinic, box):
    clinic.set_hours([period(1)], weeks_ahead=2)
    ok(clinic.delete("/slots", resource_id=clinic.scanner, **window(8, 9, 9.5)))
    box.now = at(3, 8)
    box.tick("calendar")
    box.tick("calendar")
    assert clinic.blocks() == [(at(8, 9.5), at(8, 10)), (at(15, 9), at(15, 10))]


def test_new_hours_keep_bookings_and_slots_added_by_hand(clinic):
    clinic.set_hours([period(1)], weeks_ahead=1)
    clinic.book(clinic.refer("Ada"), 1, 9)
    clinic.open_hours(3, 14, 14.5)
    clinic.set_hours([period(2)], weeks_ahead=1)
    assert sorted(map(start_of, clinic.items("/slots"))) == [
        at(1, 9),
        at(2, 9),
        at(2, 9.5),
        at(3, 14),
    ]


@pytest.mark.parametrize(
    ("periods", "cause"),
    [
        ([period(1, "10:00", "09:00")], "after the start"),
        ([period(1, "09:00", "09:45")], "whole number of 30-minute slots"),
        ([period(1, "09:00", "11:00"), period(1, "10:00", "12:00")], "overlap"),
    ],
)
def test_unsound_hours_are_refused_with_the_cause(clinic, periods, cause):
    reply = clinic.put(f"/resources/{clinic.scanner}/hours", periods=periods)
    assert reply.status_code == 422
    assert cause in reply.json()["detail"]
    assert clinic.items("/slots") == []


def test_staff_set_hours_in_a_form(clinic, console_as):
    row = {"periods[0].weekday": "1", "periods[0].start": "09:00", "periods[0].end": "10:00"}
    url = f"/resources/{clinic.scanner}/hours/edit"
    assert "saved" in words(submit(console_as("scheduler"), url, weeks_ahead=1, **row))
    assert clinic.blocks() == [(at(1, 9), at(1, 10))]


def test_inpatient_hours_are_released_days_ahead_and_start_a_call(clinic, box):
    clinic.set_rules(on_release=True, batch_minutes=0)
    waiting = clinic.refer("Ada")
    clinic.set_hours([period(4, inpatients=True)], weeks_ahead=1, release_days=3)
    assert "reserved for inpatients" in clinic.try_booking(waiting, 4, 9).json()["detail"]
    clinic.book(clinic.refer("Ben", inpatient=True), 4, 9)
    box.tick("calendar")
    assert (clinic.blocks(), clinic.items("/calls")) == ([], [])

    box.now = at(1, 0)
    box.tick("calendar")
    box.tick("calendar")
    [call] = clinic.items("/calls")
    assert clinic.invited(call["id"]) == {waiting}
    assert list(map(span_of, clinic.me(waiting)["call"]["times"])) == [(at(4, 9.5), at(4, 10))]


def test_slots_are_reserved_and_released_by_hand(clinic):
    clinic.open_hours(1, 9, 11)
    span = {"resource_id": clinic.scanner, **window(1, 9, 10)}
    assert ok(clinic.post("/slots/reserve", **span)) == {"slots": 2}
    assert clinic.blocks() == [(at(1, 10), at(1, 11))]
    assert ok(clinic.post("/slots/release", **span)) == {"slots": 2}
    assert clinic.blocks() == [(at(1, 9), at(1, 11))]
    assert "no reserved slots" in clinic.post("/slots/release", **span).json()["detail"]
