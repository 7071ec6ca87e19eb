"""Calls, cancellations and moves, beside combinations, holds and groups."""

from datetime import timedelta

import pytest

from tests.support.clinic import at, ok, start_of, window
from tests.support.hospital import group, set_groups
from tests.support.pages import submit, words


@pytest.fixture
def together(hospital):
    hospital.open_days(9)
    return hospital.book(hospital.refer("Ada"))


def test_a_call_never_breaks_up_a_combination(hospital, together):
    imaging, scan = hospital.imaging, together[1]["referral_id"]
    imaging.state(scan)
    imaging.open_hours(2, 9, 10)
    ben = imaging.refer("Ben")
    call = imaging.open_call()
    assert imaging.invited(call) == {ben}
    imaging.close(call)
    assert imaging.appointment_of(scan) == together[1]


def test_a_combination_ends_kept_times_and_says_how_to_give_them_again(hospital):
    hospital.open_days(9)
    referrals = hospital.refer("Ada")
    hospital.imaging.state(referrals[1])
    hospital.book(referrals)
    [text] = [each["text"] for each in hospital.imaging.items("/messages")]
    assert "We no longer keep" in text
    assert "give them again" in text


def test_the_last_part_left_is_an_ordinary_appointment(hospital, together):
    for part in together[::2]:
        hospital.lab.cancel(part["referral_id"])
    hospital.imaging.open_hours(2, 9, 10)
    assert hospital.imaging.invited(hospital.imaging.open_call()) == {together[1]["referral_id"]}


@pytest.mark.parametrize(
    ("rest", "left"), [({}, 2), ({"rest": "keep"}, 2), ({"rest": "cancel"}, 0)]
)
def test_cancelling_one_part_keeps_or_cancels_the_rest(hospital, together, rest, left):
    hospital.lab.cancel(together[0]["referral_id"], withdraw_referral=True, **rest)
    assert len(hospital.booked()) == left
    status = hospital.lab.get(f"/referrals/{together[1]['referral_id']}")["status"]
    assert status == ("booked" if left else "waiting")


def test_the_console_asks_about_the_rest(hospital, together, console_as):
    desk, url = console_as("scheduler"), f"/appointments/{together[0]['id']}/cancel"
    assert "Ultrasound at" in words(desk.get(url))
    assert "Choose what happens to the other visits" in words(submit(desk, url, sequence=0))
    assert len(hospital.booked()) == 3
    submit(desk, url, sequence=0, rest="cancel")
    assert hospital.booked() == []


def test_a_part_that_staff_move_to_another_day_leaves_the_combination(hospital, together):
    hospital.lab.open_hours(10, 9, 10)
    assert ok(hospital.lab.try_moving(together[0]["id"], 9, 13.5))["combination_id"]
    assert ok(hospital.lab.try_moving(together[0]["id"], 10, 9))["combination_id"] is None


def test_a_round_never_takes_a_held_slot(hospital, clinic):
    clinic.open_hours(2, 9, 9.5)
    ben = clinic.refer("Ben", priority=9)
    call = clinic.open_call()
    clinic.bid(ben, window(2, 9, 9.5))
    held = hospital.ask(hospital.refer("Ada", clinic))
    clinic.close(call)
    assert clinic.verdicts(call) == {ben: "no_fit"}
    ok(hospital.try_choosing(held))


def test_an_automatic_call_waits_for_a_hold_to_lapse(hospital, clinic, box):
    clinic.set_rules(on_release=True, batch_minutes=0)
    clinic.open_hours(3, 9, 9.5)
    hospital.ask(hospital.refer("Ada", clinic))
    box.tick("calendar")
    assert clinic.items("/calls") == []
    box.now += timedelta(minutes=5)
    box.tick("calendar")
    assert len(clinic.items("/calls")) == 1


def test_a_round_keeps_slots_for_their_group_and_waits_for_a_window_to_open(clinic):
    for day in (1, 2, 3, 4):
        clinic.open_hours(day, 9, 10)
    set_groups(clinic, group("Urgent", 0, 2), group("Routine", 2, 9))
    routine = [clinic.refer(name, group="Routine") for name in ("Ada", "Ben", "Cy", "Di", "Ed")]
    call = clinic.open_call()
    assert start_of(clinic.me(routine[0])["call"]["times"][0]) == at(2, 9)
    for referral in routine:
        clinic.bid(referral, {"start": at(1, 0).isoformat(), "end": at(5, 0).isoformat()})
    clinic.close(call)
    # Urgent owns 9:00, and lends it only on days that its own patients could still have.
    assert set(map(clinic.time_of, routine)) == {at(2, 9), at(2, 9.5), at(3, 9.5), at(4, 9.5), None}


def test_a_round_places_nobody_after_their_due_date(clinic):
    clinic.open_hours(1, 9, 9.5)
    clinic.open_hours(3, 9, 9.5)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.bid(ada, window(3, 9, 9.5), window(1, 9, 9.5))
    ok(clinic.patch(f"/referrals/{ada}", due_on=str(at(2, 12).date())))
    clinic.close(call)
    assert clinic.time_of(ada) == at(1, 9)
