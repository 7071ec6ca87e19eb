from datetime import timedelta

import pytest

from tests.support.clinic import at, ok, refusal, start_of


@pytest.fixture
def held(hospital):
    """Ada's only option: the laboratory at 9:00 and imaging at 10:30."""
    hospital.lab.open_hours(1, 9, 9.5)
    hospital.imaging.open_hours(1, 10.5, 11)
    return hospital.ask(hospital.refer("Ada", hospital.lab, hospital.imaging))


def test_held_time_goes_to_nobody_else_until_the_hold_lapses(hospital, held, box):
    [ben] = hospital.refer("Ben", hospital.imaging)
    assert hospital.imaging.blocks() == hospital.ask([ben])["options"] == []
    assert "held for a few minutes" in hospital.imaging.try_booking(ben, 1, 10.5).text
    box.now += timedelta(minutes=5)
    assert hospital.imaging.blocks() == [(at(1, 10.5), at(1, 11))]
    hospital.imaging.book(ben, 1, 10.5)


def test_a_lapsed_option_can_be_booked_while_it_is_free(hospital, held, box):
    box.now += timedelta(hours=1)
    assert ok(hospital.try_choosing(held))["status"] == "booked"


def test_if_one_part_has_gone_nothing_is_booked_and_there_are_fresh_options(hospital, held, box):
    box.now += timedelta(minutes=6)
    hospital.imaging.book(*hospital.refer("Ben", hospital.imaging), 1, 10.5)
    hospital.imaging.open_hours(1, 11, 11.5)
    assert refusal(hospital.try_choosing(held)) == (409, "option_gone")
    assert len(hospital.booked()) == 1
    fresh_id = hospital.lab.get(f"/booking-requests/{held['id']}")["replaced_by_id"]
    [option] = hospital.lab.get(f"/booking-requests/{fresh_id}")["options"]
    assert list(map(start_of, option["visits"])) == [at(1, 9), at(1, 11)]


def test_booking_twice_changes_nothing(hospital, held):
    assert ok(hospital.try_choosing(held)) == ok(hospital.try_choosing(held))
    assert (len(hospital.booked()), len(hospital.lab.items("/messages"))) == (2, 1)


def test_a_new_search_sees_the_patients_own_holds_and_replaces_the_old(hospital, held):
    assert hospital.ask(held["terms"]["referral_ids"])["options"] == held["options"]
    assert refusal(hospital.try_choosing(held)) == (409, "request_closed")


def test_releasing_frees_the_time_at_once(hospital, held):
    ok(hospital.lab.post(f"/booking-requests/{held['id']}/release"))
    assert hospital.lab.blocks() == [(at(1, 9), at(1, 9.5))]
    assert refusal(hospital.try_choosing(held)) == (409, "request_closed")


def test_the_options_that_were_not_chosen_are_let_go(hospital):
    hospital.open_days(1, 2, 3)
    hospital.book(hospital.refer("Ada"))
    assert not any(slot["held_until"] for slot in hospital.lab.items("/slots"))
