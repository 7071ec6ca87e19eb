"""Patients change their own time."""

from datetime import datetime

import pytest

from tests.support.clinic import at, date_of, ok, refusal, window
from tests.support.hospital import group, set_groups
from tests.support.pages import press, words
from tests.support.theatre import Theatre
from tests.support.write_back import go_down, settle, told


@pytest.fixture
def ada(clinic):
    ok(clinic.patch("/departments/1", change_notice_hours=24, change_days_later=7))
    for day in (0, 2, 9, 11):
        clinic.open_hours(day, 14, 14.5)
    return clinic.booked_patient("Ada", 3, 9)


def times(clinic, referral):
    listed = ok(clinic.as_patient(referral, "GET", "/times"))["items"]
    return [datetime.fromisoformat(each["start"]) for each in listed]


def try_moving(clinic, referral, day, hour=14):
    return clinic.as_patient(referral, "POST", "/move", start=at(day, hour).isoformat())


def test_a_patient_moves_within_the_departments_rules(clinic, box, ada):
    assert times(clinic, ada) == [at(2, 14), at(9, 14)]
    assert [refusal(try_moving(clinic, ada, day))[1] for day in (0, 11)] == [
        "time_not_available"
    ] * 2
    settle(box)
    ok(try_moving(clinic, ada, 9)), ok(try_moving(clinic, ada, 9))
    settle(box)
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(9, 14), ["booked", "moved"])
    assert not ok(try_moving(clinic, ada, 11))["may_change"]
    assert refusal(try_moving(clinic, ada, 9)) == (409, "only_staff_can_change")


@pytest.mark.parametrize(
    "bar",
    [
        lambda clinic, _: ok(clinic.patch("/departments/1", change_notice_hours=None)),
        lambda clinic, _: clinic.change(1, movable=False),
        lambda clinic, _: clinic.change(1, on_hold=True),
        lambda clinic, _: clinic.change(1, inpatient=True),
        lambda _, box: box.advance_to(at(2, 9.5)),
    ],
)
def test_some_visits_are_changed_only_by_staff(clinic, box, visitor, ada, bar):
    bar(clinic, box)
    assert refusal(try_moving(clinic, ada, 9)) == (409, "only_staff_can_change")
    assert "Change my appointment" not in words(visitor.get(clinic.link(ada)))


def test_the_referrals_limits_hold(clinic, ada):
    clinic.change(ada, due_on=date_of(8))
    assert times(clinic, ada) == [at(2, 14)]
    clinic.change(ada, not_before=date_of(3))
    assert times(clinic, ada) == []


def test_nobody_jumps_the_displaced_or_an_offer(clinic, ada):
    ben = clinic.booked_patient("Ben", 20, 9)
    clinic.cancel(ben, reason="hospital")
    assert times(clinic, ada) == [at(9, 14)]
    clinic.open_call()
    assert times(clinic, ada) == []


def test_time_that_someone_has_asked_for_is_left_to_the_round(clinic, box, ada):
    ben = clinic.refer("Ben", 3)
    clinic.set_rules(rolling=True)
    settle(box, 60)
    clinic.bid(ben, window(2, 14, 14.5))
    assert times(clinic, ada) == [at(9, 14)]


def test_a_patient_keeps_their_time_if_the_new_one_has_gone(clinic, visitor, ada):
    start = {"start": at(2, 14).isoformat()}
    review = visitor.get(f"{clinic.link(ada)}/change/review", params=start)
    assert clinic.time_of(ada) == at(3, 9)
    clinic.book(clinic.refer("Ben"), 2, 14)
    assert "You still have your appointment" in words(press(visitor, review, "Change to this time"))
    assert clinic.time_of(ada) == at(3, 9)


def test_the_old_time_is_theirs_until_the_master_accepts(clinic, box, master, ada):
    settle(box)
    go_down(box)
    me = ok(try_moving(clinic, ada, 9))
    assert (datetime.fromisoformat(me["appointment"]["start"]), me["may_change"]) == (
        at(3, 9),
        False,
    )
    assert refusal(clinic.try_booking(clinic.refer("Ben"), 3, 9))[1] == "slot_taken"


def test_a_groups_window_holds_both_ways(clinic, ada):
    set_groups(clinic, group("Urgent", 0, 2, 0, from_priority=3), group("Routine", 3, 9))
    assert times(clinic, ada) == [at(9, 14)]
    clinic.change(ada, priority=3)
    assert times(clinic, ada) == [at(2, 14)]


def test_a_patient_who_is_overdue_cannot_put_it_off(clinic, ada):
    clinic.change(ada, referred_on=date_of(-9), due_on=date_of(-1))
    assert times(clinic, ada) == [at(2, 14)]


def test_nobody_has_to_phone_a_patient_about_their_own_change(clinic, box, ada):
    ok(clinic.patch("/patients/1", email=None))
    settle(box)
    assert clinic.items("/messages", to_tell=True)
    ok(try_moving(clinic, ada, 9))
    assert not clinic.items("/messages", to_tell=True)


@pytest.mark.parametrize(("operated_on", "left"), [(8, [2]), (2, [9]), (3, [])])
def test_a_visit_stays_on_its_side_of_a_surgery(clinic, ada, operated_on, left):
    theatre = Theatre(clinic, window(operated_on, 8, 16))
    surgery = theatre.list("Nephrectomy", patient_id=1)
    assert times(clinic, ada) == [at(day, 14) for day in left]
    ok(theatre.tap(surgery, "cancel"))
    assert times(clinic, ada) == [at(2, 14), at(9, 14)]
