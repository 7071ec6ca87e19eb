from datetime import datetime

import pytest

from tests.support.clinic import at, span_of, window


@pytest.fixture
def calls_at(clinic, box):
    """Let time pass until then, and return the calls that opened meanwhile."""

    def settle(day, hour):
        known = len(clinic.items("/calls"))
        box.advance_to(at(day, hour))
        return [clinic.get(f"/calls/{each['id']}") for each in clinic.items("/calls")[known:]]

    return settle


def offered(call):
    return list(map(span_of, call["blocks"]))


def test_a_new_department_opens_no_calls_by_itself(clinic, calls_at):
    clinic.refer("Ada")
    clinic.cancel(clinic.booked_patient("Leaving", 5, 9))
    assert calls_at(1, 9) == []


def test_switching_on_does_not_call_on_the_past(clinic, calls_at):
    clinic.refer("Ada")
    clinic.cancel(clinic.booked_patient("Leaving", 5, 9))
    clinic.set_rules(on_cancellation=True, on_release=True)
    assert calls_at(1, 9) == []


def test_cancellations_are_batched_into_one_call(clinic, box, calls_at):
    first, second = clinic.booked_patient("First", 5, 9), clinic.booked_patient("Second", 6, 9)
    ada = clinic.refer("Ada")
    clinic.set_rules(on_cancellation=True, batch_minutes=6)
    clinic.cancel(first, withdraw_referral=True)
    assert calls_at(0, 8.05) == []
    clinic.cancel(second, withdraw_referral=True)
    [call] = calls_at(0, 8.1)
    assert offered(call) == [(at(5, 9), at(5, 9.5)), (at(6, 9), at(6, 9.5))]
    assert (call["trigger"], clinic.invited(call["id"])) == ("cancellation", {ada})
    assert calls_at(2, 9) == []


def test_whoever_cancelled_is_not_offered_their_own_time(clinic, calls_at):
    leaving = clinic.booked_patient("Leaving", 5, 9)
    clinic.set_rules(on_cancellation=True)
    clinic.cancel(leaving)
    assert calls_at(0, 9) == []


def test_released_slots_are_called_as_they_come_within_the_horizon(clinic, calls_at):
    clinic.set_rules(on_release=True, horizon_days=7)
    clinic.refer("Ada")
    clinic.open_hours(3, 9, 10)
    clinic.open_hours(12, 9, 10)
    assert list(map(offered, calls_at(0, 9))) == [[(at(3, 9), at(3, 10))]]
    assert calls_at(4, 9) == []
    assert list(map(offered, calls_at(5, 12))) == [[(at(12, 9), at(12, 10))]]


def test_a_timetable_calls_at_its_local_hour_across_a_change_of_the_clocks(clinic, calls_at):
    clinic.refer("Ada")
    clinic.open_hours(12, 9, 10)
    clinic.set_rules(timetable_days=[0], timetable_at="09:00")
    assert calls_at(0, 8.9) == []
    assert [call["trigger"] for call in calls_at(0, 9)] == ["timetable"]
    assert calls_at(7, 8.9) == []
    assert len(calls_at(7, 9)) == 1


def test_vacated_time_starts_the_next_round_until_nothing_changes(clinic, calls_at):
    leaving = clinic.booked_patient("Leaving", 8, 9)
    ada, ben = clinic.booked_patient("Ada", 15, 9), clinic.booked_patient("Ben", 50, 9)
    clinic.set_rules(on_cancellation=True)
    clinic.cancel(leaving, withdraw_referral=True)
    calls_at(0, 9)
    clinic.bid(ada, window(8, 9, 10))
    [second] = calls_at(1, 9)
    assert (second["trigger"], offered(second)) == ("round", [(at(15, 9), at(15, 9.5))])
    clinic.bid(ben, window(15, 9, 10))
    assert calls_at(2, 9) == []
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(8, 9), at(15, 9))


@pytest.mark.parametrize("notice", [0, 3, 20])
def test_a_call_closes_in_time_for_its_first_slot_to_be_given(clinic, calls_at, notice):
    ada, leaving = clinic.refer("Ada"), clinic.booked_patient("Leaving", 1, 9)
    clinic.set_rules(on_cancellation=True, least_notice_hours=notice)
    clinic.cancel(leaving, withdraw_referral=True)
    [call] = calls_at(0, 9)
    clinic.bid(ada, window(1, 9, 10))
    hours = (datetime.fromisoformat(call["closes_at"]) - at(0, 0)).total_seconds() / 3600
    calls_at(0, hours + 0.05)
    assert clinic.time_of(ada) == at(1, 9)


def test_time_inside_the_notice_starts_no_call(clinic, calls_at):
    clinic.state(clinic.refer("Ada"))
    clinic.refer("Ben")
    leaving = clinic.booked_patient("Leaving", 1, 9)
    clinic.set_rules(on_cancellation=True, least_notice_hours=48)
    clinic.cancel(leaving, withdraw_referral=True)
    assert calls_at(0, 9) == []


def test_time_too_near_to_ask_about_goes_straight_to_standing_availability(clinic, calls_at):
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    clinic.state(ada)
    leaving = [clinic.booked_patient("Soon", 0, 9), clinic.booked_patient("Later", 5, 9)]
    clinic.set_rules(on_cancellation=True)
    for referral in leaving:
        clinic.cancel(referral, withdraw_referral=True)
    at_once, asked = calls_at(0, 8.25)
    assert (at_once["status"], at_once["invited"], clinic.time_of(ada)) == ("applied", 0, at(0, 9))
    assert clinic.invited(asked["id"]) == {ben}


def test_time_freed_during_a_call_gets_the_next_one(clinic, calls_at):
    first, second = clinic.booked_patient("First", 5, 9), clinic.booked_patient("Second", 9, 9)
    clinic.refer("Ada")
    clinic.set_rules(on_cancellation=True)
    clinic.cancel(first, withdraw_referral=True)
    calls_at(0, 9)
    clinic.cancel(second, withdraw_referral=True)
    assert calls_at(0, 12) == []
    assert list(map(offered, calls_at(1, 9))) == [[(at(9, 9), at(9, 9.5))]]
