"""Whom a rolling department asks, and when."""

from collections import Counter
from datetime import timedelta
from itertools import pairwise

import pytest

from slotcall.features.calls import sparing
from tests.support.clinic import ZONE, Clinic, at, broken_rules, ok, window


@pytest.fixture(autouse=True)
def _rolling(clinic, service):
    clinic.set_rules(rolling=True, batch_minutes=0)
    yield
    assert broken_rules(service) == []


def waiting(clinic, count, **more):
    return [clinic.refer(f"P{number}", **more) for number in range(count)]


def test_with_nothing_free_nobody_is_asked_and_no_calls_pile_up(clinic, box):
    waiting(clinic, 3)
    box.advance_to(at(3, 12))
    assert clinic.asked() == []
    assert [each["status"] for each in clinic.items("/calls")] == ["open"]


@pytest.mark.parametrize(("day", "hour", "asked"), [(9, 9, 1), (3, 9, 2), (1, 15, 4), (1, 7, 12)])
def test_more_are_asked_the_nearer_the_time_is(clinic, box, day, hour, asked):
    waiting(clinic, 20)
    clinic.open_hours(day, hour, hour + 0.5)
    box.advance_to(at(0, 8.1))
    assert len(clinic.asked()) == asked


def test_need_comes_first(clinic, box):
    near, far = clinic.booked_patient("Near", 14, 9), clinic.booked_patient("Far", 24, 9)
    urgent = clinic.booked_patient("Urgent", 19, 9, priority=3)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 12.5))
    assert clinic.asked() == [urgent, far, near]


def test_a_routine_patient_gets_a_turn_however_many_are_more_urgent(clinic, box):
    routine = clinic.refer("Routine", referred_on="2053-01-01")
    waiting(clinic, 30, priority=10)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(1, 14))
    assert clinic.asked().index(routine) == 9


def test_nobody_is_asked_about_time_that_an_answer_in_hand_can_fill(clinic, box):
    ada, _ = clinic.refer("Ada"), clinic.refer("Urgent", priority=9)
    leaving = clinic.booked_patient("Leaving", 9, 9)
    clinic.bid(ada, window(9, 9, 9.5), keep=True)
    box.advance_to(at(1, 11))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(1, 11.05))
    assert (clinic.time_of(ada), clinic.asked()) == (at(9, 9), [])


def test_time_that_comes_free_joins_the_wave_that_is_out(clinic, box):
    ada, leaving = clinic.refer("Ada"), clinic.booked_patient("Leaving", 5, 9)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.5))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(0, 8.6))
    clinic.bid(ada, *clinic.me(ada)["call"]["times"])
    box.advance_to(at(0, 10.05))
    assert (clinic.time_of(ada), clinic.asked()) == (at(5, 9), [ada])


def test_two_invitations_a_week_across_departments_and_then_a_rest(clinic, box):
    lab, ada = Clinic(clinic.client, "Lab"), clinic.add_patient("Ada")
    lab.set_rules(rolling=True)
    for each in (clinic, lab):
        each.refer(ada)
        each.open_hours(27, 9, 9.5)
    for day in range(24):
        box.now = at(day, 9)
        box.advance_to(box.now)
    first, second, third, fourth, *_ = (when for when, _ in clinic.written("invitation"))
    assert second - first >= timedelta(days=1)
    assert third - first >= timedelta(weeks=1)
    assert fourth - third >= sparing.REST


@pytest.mark.slow
def test_an_answer_of_no_ends_the_run_of_unanswered_invitations(clinic, box):
    ada = clinic.refer("Ada")
    clinic.open_hours(27, 9, 9.5)
    box.advance_to(at(5, 12))
    ok(clinic.as_patient(ada, "POST", "/decline"))
    box.advance_to(at(12, 12))
    assert len(clinic.asked()) == 4


@pytest.mark.slow
def test_whoever_would_rather_keep_their_appointment_is_left_in_peace(clinic, box):
    ada = clinic.booked_patient("Ada", 40, 9)
    clinic.open_hours(20, 9, 9.5)
    box.advance_to(at(0, 9))
    ok(clinic.as_patient(ada, "POST", "/decline"))
    box.advance_to(at(13, 12))
    assert clinic.asked() == [ada]


def test_a_cancellation_at_night_waits_for_the_morning(clinic, box):
    ada, leaving = clinic.refer("Ada"), clinic.booked_patient("Leaving", 9, 9)
    box.advance_to(at(0, 23))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(1, 9))
    assert clinic.written("invitation") == [(at(1, 8), ada)]


@pytest.mark.slow
def test_over_days_every_message_and_deadline_falls_in_the_daytime(clinic, box):
    people = waiting(clinic, 25)
    for day in range(1, 4):
        clinic.open_hours(day, 8, 9)
    for hour in range(9, 70, 7):
        box.advance_to(at(0, hour))
        referral = people.pop()
        if times := clinic.me(referral)["call"]["times"]:
            clinic.bid(referral, times[0])
    sent = [when for kind in ("invitation", "booked") for when, _ in clinic.written(kind)]
    assert len(clinic.written("booked")) >= 3
    assert {when.astimezone(ZONE).hour for when in sent} <= set(range(8, 21))
    assert max(Counter(clinic.asked()).values()) <= 2
    for when, referral in clinic.written("booked"):
        assert clinic.time_of(referral) - when >= timedelta(hours=2)


def test_rounds_come_hourly_once_free_time_is_under_a_day_away(clinic, box):
    waiting(clinic, 90)
    clinic.open_hours(1, 13, 13.5)
    box.advance_to(at(0, 16.5))
    waves = sorted({when for when, _ in clinic.written("invitation")})
    assert [(b - a) // timedelta(minutes=59) for a, b in pairwise(waves)] == [2, 2, 2, 1, 1]


def test_a_call_opened_by_hand_keeps_its_period_and_asks_everyone(clinic, box):
    ada, ben = waiting(clinic, 2)
    clinic.open_hours(9, 9, 9.5)
    call = clinic.open_call(offer_from=at(8, 0).isoformat())
    clinic.bid(ben, window(9, 9, 9.5))
    box.advance_to(at(0, 17))
    assert (clinic.invited(call), clinic.time_of(ben)) == ({ada, ben}, None)
    box.advance_to(at(0, 18.1))
    assert clinic.verdicts(call) == {ben: "booked"}


def test_switching_it_off_stops_the_asking_and_tells_those_who_answered(clinic, box):
    ada, _ = waiting(clinic, 2)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 9))
    clinic.bid(ada, window(9, 9, 9.5))
    clinic.set_rules(rolling=False)
    box.advance_to(at(2, 12))
    assert (clinic.asked(), clinic.time_of(ada)) == ([ada], None)
    assert len(clinic.written("not_placed", ada)) == 1
