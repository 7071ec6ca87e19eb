from datetime import datetime

import pytest

from slotcall.features.calls import opening
from tests.support.clinic import Clinic, at, ok, refusal, span_of, window


def test_a_call_invites_exactly_those_whom_the_offer_could_serve(clinic):
    clinic.open_hours(3, 9, 10)
    waiting = clinic.refer("Waiting", minutes=45)
    later = clinic.booked_patient("Later", 20, 9)
    clinic.booked_patient("Earlier", 2, 9)
    clinic.refer("Longvisit", minutes=61)
    ok(clinic.post(f"/referrals/{clinic.refer('Withdrawn')}/withdraw"))
    lab = Clinic(clinic.client, "Lab")
    elsewhere = clinic.add_patient("Elsewhere")
    lab.booked_patient(elsewhere, 3, 9, minutes=60)
    clinic.refer(elsewhere)
    lab.refer("Labonly")

    assert clinic.invited(clinic.open_call()) == {waiting, later}
    invitations = [each for each in clinic.items("/messages") if each["kind"] == "invitation"]
    assert {each["referral_id"] for each in invitations} == {waiting, later}


def test_the_offered_blocks_are_stored_as_they_were(clinic):
    clinic.open_hours(3, 9, 10)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.book(ada, 3, 9)
    assert list(map(span_of, clinic.get(f"/calls/{call}")["blocks"])) == [(at(3, 9), at(3, 10))]


def test_the_usual_offer_runs_from_the_close_to_two_weeks_on(clinic):
    clinic.open_hours(0, 17, 19)
    clinic.open_hours(15, 9, 10)
    clinic.refer("Ada")
    call = ok(clinic.try_opening_call(offer_from=None, offer_until=None))
    assert list(map(span_of, call["blocks"])) == [(at(0, 18.5), at(0, 19))]


def test_a_patient_without_email_is_invited_all_the_same(clinic):
    clinic.open_hours(3, 9, 10)
    referral = clinic.refer(clinic.add("/patients", mrn="1", name="Ada"))
    assert clinic.invited(clinic.open_call()) == {referral}
    assert clinic.items("/messages") == []


@pytest.mark.parametrize(
    ("changes", "expected", "cause"),
    [
        ({"closes_at": at(0, 7)}, 422, "in the past"),
        ({"closes_at": at(15, 0)}, 422, "must close before"),
        ({"offer_from": at(14, 0)}, 422, "must end after"),
        ({"offer_from": at(4, 0)}, 409, "no free time"),
        ({"offer_until": at(3, 9.5)}, 409, "Nobody could use"),
    ],
)
def test_a_pointless_call_is_refused(clinic, changes, expected, cause):
    clinic.open_hours(3, 9, 10)
    clinic.refer("Ada", minutes=60)
    reply = clinic.try_opening_call(**{name: time.isoformat() for name, time in changes.items()})
    assert (reply.status_code, clinic.items("/calls")) == (expected, [])
    assert cause in reply.json()["detail"]


def test_a_department_runs_one_call_at_a_time(clinic):
    clinic.open_hours(3, 9, 10)
    clinic.refer("Ada")
    first = clinic.open_call()
    assert refusal(clinic.try_opening_call()) == (409, "call_under_way")
    clinic.close(first)
    assert clinic.try_opening_call().status_code == 201


def test_the_next_call_offers_the_vacated_time_merged_with_its_neighbours(clinic):
    clinic.open_hours(3, 9, 9.5)
    ada = clinic.booked_patient("Ada", 20, 9)
    clinic.open_hours(20, 9.5, 10)
    ben = clinic.booked_patient("Ben", 30, 9, minutes=60)
    first = clinic.open_call(method="gra")
    clinic.bid(ada, window(3, 9, 10))
    assert refusal(clinic.post(f"/calls/{first}/next")) == (409, "nothing_to_offer")
    clinic.close(first)

    second = ok(clinic.post(f"/calls/{first}/next"))
    assert list(map(span_of, second["blocks"])) == [(at(20, 9), at(20, 10))]
    assert (second["method"], clinic.invited(second["id"])) == ("gra", {ben})
    assert datetime.fromisoformat(second["closes_at"]) == at(2, 8)


def test_a_call_past_the_stated_size_is_refused(clinic, monkeypatch):
    clinic.open_hours(3, 9, 11)
    clinic.refer("Ada"), clinic.refer("Ben")

    def cause(**changes):
        reply = clinic.try_opening_call(**changes)
        assert refusal(reply) == (422, "offer_too_large")
        return reply.json()["detail"]

    assert "at most 92 days" in cause(offer_until=at(95, 0).isoformat())
    monkeypatch.setattr(opening, "MOST_INVITED", 1)
    assert "at most 1 patients" in cause()
    monkeypatch.setattr(opening, "MOST_SLOTS", 3)
    assert "at most 3 slots, and this has 4" in cause()
