"""What the master holds is recorded, and blocks every slot that it touches."""

import pytest

from tests.support.clinic import at, broken_rules, ok, refusal, span_of, window
from tests.support.hl7 import send, siu, timed
from tests.support.pages import words


@pytest.fixture(autouse=True)
def _hours(service, clinic):
    clinic.open_hours(1, 9, 12)
    yield
    assert broken_rules(service) == []


def book(clinic, name, first, last, event="S12", **more):
    own = {"ids": f"|{name}", "numbers": name, "name": name} | more
    assert send(clinic, siu(event, f"{name}{event}{first}", timed(first, last), **own)) == (
        "AA",
        "",
    )


def test_a_visit_off_the_grid_keeps_its_times_and_frees_whole_slots(clinic):
    book(clinic, "Ada", 915, 945)
    assert span_of(clinic.appointment_of(1)) == (at(1, 9.25), at(1, 9.75))
    assert (clinic.blocks(), clinic.conflicts()) == ([(at(1, 10), at(1, 12))], {})
    clinic.cancel(1)
    assert clinic.blocks() == [(at(1, 9), at(1, 12))]


def test_visits_shorter_than_a_slot_share_it_without_a_conflict(clinic, console):
    for name, first in (("Ada", 900), ("Ben", 910), ("Cyd", 920)):
        book(clinic, name, first, first + 10)
    assert clinic.conflicts() == {}
    assert all(name in words(console.get("/calendar")) for name in ("Ada", "Ben", "Cyd"))
    for referral, first_free in ((1, 9.5), (3, 9.5), (2, 9)):
        clinic.cancel(referral)
        assert clinic.blocks() == [(at(1, first_free), at(1, 12))]


@pytest.mark.parametrize("leaving", [1, 2])
def test_an_overbooking_is_listed_until_one_of_the_two_leaves(clinic, leaving):
    clinic.book(clinic.refer("Ours"), 1, 9)
    book(clinic, "Ada", 900, 930)
    assert clinic.conflicts() == {1: ["overbooked"], 2: ["overbooked"]}
    ok(clinic.try_moving(leaving, 1, 11.5))
    assert (clinic.conflicts(), clinic.blocks()) == ({}, [(at(1, 9.5), at(1, 11.5))])
    assert refusal(clinic.try_moving(leaving, 1, 9)) == (409, "slot_taken")


def test_a_patient_in_two_places_is_listed(clinic):
    clinic.add_resource("CT")
    book(clinic, "Ada", 900, 1000), book(clinic, "Ada", 930, 1000, ids="|2", room="CT")
    assert clinic.conflicts() == {1: ["patient_elsewhere"], 2: ["patient_elsewhere"]}
    clinic.cancel(2)
    assert clinic.conflicts() == {}


def test_closed_reserved_and_passing_time_is_recorded_too(box, clinic):
    closure = {"department_id": clinic.department, "reason": "Service"}
    ok(clinic.post("/closures", **closure, **window(1, 11, 12)))
    box.now = at(1, 9.1)
    book(clinic, "Ada", 900, 1000), book(clinic, "Ben", 1045, 1130)
    assert (clinic.blocks(), clinic.conflicts()) == (
        [(at(1, 10), at(1, 10.5))],
        {2: ["out_of_hours"]},
    )
    book(clinic, "Ben", 1045, 1130, "S15")
    assert clinic.blocks() == [(at(1, 10), at(1, 11))]


def test_a_closure_finds_a_visit_that_holds_no_slot(clinic):
    book(clinic, "Ada", 900, 930), book(clinic, "Ben", 900, 930)
    closure = {"department_id": clinic.department, "reason": "Service", **window(1, 9, 10)}
    assert clinic.post("/closures", **closure).json()["appointment_ids"] == [1, 2]


def test_slots_that_come_later_do_not_offer_its_time(clinic):
    send(clinic, siu("S12", 1, timed(915, 945, day=19)))
    clinic.set_hours([{"weekday": 2, "start": "09:00", "end": "11:00"}], weeks_ahead=4)
    assert [each for each in clinic.blocks() if at(16, 0) < each[0] < at(17, 0)] == [
        (at(16, 10), at(16, 11))
    ]


def test_a_call_brings_such_a_visit_sooner_but_does_not_pass_its_time_on(clinic):
    clinic.open_hours(4, 9, 10)
    for name, first in (("Ada", 900), ("Ben", 915)):
        own = {"ids": f"|{name}", "numbers": name, "name": name}
        send(clinic, siu("S12", name, timed(first, first + 15, day=7), **own))
    cy, call = clinic.refer("Cy"), clinic.open_call()
    clinic.bid(1, window(1, 9, 9.5))
    clinic.try_bidding(cy, window(4, 9, 9.5))
    clinic.close(call)
    assert (clinic.time_of(1), clinic.verdicts(call)[1], clinic.time_of(cy)) == (
        at(1, 9),
        "moved",
        None,
    )
    assert (at(4, 9.5), at(4, 10)) in clinic.blocks()
