"""A scanner breaks down, and is opened again."""

import re

import pytest

from tests.support.clinic import ZONE, at, broken_rules, date_of, ok, start_of, window
from tests.support.pages import press, words
from tests.support.theatre import Theatre
from tests.support.write_back import settle, told


@pytest.fixture(autouse=True)
def _all_is_sound_afterwards(box):
    yield
    assert not broken_rules(box.service)


def break_down(console, day=1):
    form = console.get(f"/closures?department=1&resource=1&day={date_of(day)}")
    return press(console, form, "Close this time")


def confirm(console, proposal, **typed):
    return press(console, proposal, "Confirm", **typed)


def reopening(console):
    return console.get(re.search(r"/closures/\d+/remove", console.get("/closures").text)[0])


def reopen(console, **typed):
    return press(console, reopening(console), "Open again", **typed)


def test_scarce_time_goes_to_the_most_urgent_and_the_rest_are_displaced(clinic, box, console):
    routine, urgent = clinic.booked_patient("Ada", 1, 9), clinic.booked_patient("Ben", 1, 10, 3)
    clinic.open_hours(2, 9, 9.5)
    settle(box)
    proposal = break_down(console)
    assert "A new time is proposed for 1 of them" in words(proposal)
    assert clinic.time_of(urgent) == at(1, 10)
    assert "Moved: 1 visit. Cancelled, and first in line: 1 visit" in words(
        confirm(console, proposal)
    )
    settle(box, 60)
    assert (clinic.time_of(urgent), told(clinic, urgent)) == (at(2, 9), ["booked", "moved"])
    assert clinic.get(f"/referrals/{routine}")["displaced_at"]
    assert clinic.blocks() == []


def test_proposals_keep_each_patients_limits(clinic, console):
    other = clinic.add_resource("MRI 2")
    same, only, due, held, busy = (
        clinic.booked_patient(name, 1, 9 + n / 2) for n, name in enumerate("ABCDE")
    )
    clinic.open_hours(0, 14, 17, other), clinic.open_hours(1, 9, 9.5, other)
    clinic.open_hours(2, 9, 10, other), clinic.open_hours(3, 9, 10)
    clinic.change(only, resource_ids=[clinic.scanner])
    clinic.change(due, due_on=date_of(1)), clinic.change(held, on_hold=True)
    room = clinic.add_resource("Room")
    clinic.open_hours(2, 9, 9.5, room), clinic.book(clinic.refer(5), 2, 9, room)
    confirm(console, break_down(console))
    times = [clinic.time_of(each) for each in (same, only, due, held, busy)]
    assert times == [at(1, 9), at(3, 9), None, None, at(2, 9.5)]


@pytest.mark.slow
def test_everyone_is_placed_even_past_a_bids_choices(clinic, console):
    clinic.open_hours(1, 0, 24), clinic.open_hours(2, 0, 24), clinic.open_hours(3, 0, 24)
    clinic.open_hours(4, 0, 24)
    for number in range(56):
        clinic.book(clinic.refer(f"P{number}"), 1, number / 2)
    form = console.get(f"/closures?department=1&resource=1&day={date_of(1)}")
    confirm(console, press(console, form, "Close this time", last_day=date_of(2)))
    starts = {each["start"] for each in clinic.items("/appointments", since=at(3, 0).isoformat())}
    assert len(starts) == 56


def test_a_time_that_has_gone_changes_nothing_and_names_its_patient(clinic, console):
    ada, ben = clinic.booked_patient("Ada", 1, 9), clinic.booked_patient("Ben", 1, 10)
    clinic.open_hours(2, 9, 11)
    proposal = break_down(console)
    same = {f"to.{n}": f"1/{at(2, 9).isoformat()}" for n in (1, 2)}
    again = confirm(console, proposal, **same)
    assert re.search("New time for Ben: That time is chosen for Ada too", words(again))
    assert (clinic.time_of(ada), clinic.items("/closures")) == (at(1, 9), [])
    confirm(console, again, **{"to.2": ""})
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(2, 9), None)


def test_someone_who_was_booked_meanwhile_is_not_cancelled_unseen(clinic, console):
    clinic.booked_patient("Ada", 1, 9)
    proposal = break_down(console)
    ben = clinic.booked_patient("Ben", 1, 10)
    assert "someone else has been booked" in words(confirm(console, proposal))
    assert clinic.time_of(ben) == at(1, 10)


def test_reopening_brings_back_slots_and_visits(clinic, box, console):
    ada, ben = clinic.booked_patient("Ada", 1, 9, 3), clinic.booked_patient("Ben", 1, 10)
    clinic.open_hours(1, 11, 13), clinic.open_hours(2, 9, 9.5)
    ok(clinic.post("/slots/reserve", resource_id=1, **window(1, 12, 13)))

    def calendar():
        slots = sorted(
            (each | {"id": 0} for each in clinic.items("/slots")), key=lambda s: s["start"]
        )
        return slots, clinic.items("/appointments"), clinic.items("/referrals")

    before = calendar()
    settle(box)
    confirm(console, break_down(console))
    settle(box, 60)
    assert "Restored: 2 visits" in words(reopen(console))
    settle(box)
    assert calendar() == before
    assert told(clinic, ada) == ["booked", "moved", "moved"]
    assert told(clinic, ben) == ["booked", "cancelled", "booked"]


def test_only_ticked_visits_that_are_as_they_were_left_go_back(clinic, console):
    ada, ben, cy = (clinic.booked_patient(name, 1, 9 + n) for n, name in enumerate(["A", "B", "C"]))
    confirm(console, break_down(console))
    clinic.open_hours(3, 9, 10), clinic.book(cy, 3, 9)
    assert "another time since" in words(reopening(console))
    assert reopen(console, appointment_ids=["1", "3"]).status_code == 409
    reopen(console, appointment_ids=["1"])
    assert [clinic.time_of(each) for each in (ada, ben, cy)] == [at(1, 9), None, at(3, 9)]


@pytest.mark.parametrize("order", [(1, 2), (2, 1)])
def test_slots_under_two_closures_come_back_with_the_last(clinic, order):
    clinic.open_hours(1, 9, 12)
    for hours in ((9, 11), (10, 12)):
        clinic.add("/closures", department_id=1, reason="Repair", **window(1, *hours))
    ok(clinic.delete(f"/closures/{order[0]}"))
    assert clinic.blocks() == [(at(1, 9), at(1, 10)) if order[0] == 1 else (at(1, 11), at(1, 12))]
    ok(clinic.delete(f"/closures/{order[1]}"))
    assert clinic.blocks() == [(at(1, 9), at(1, 12))]


@pytest.mark.parametrize("choice", [{}, {"to.1": "goes_on"}, {"to.1": ""}])
def test_a_visit_under_way_and_an_arrival_come_back_as_they_were(clinic, box, console, choice):
    hours = [{"weekday": day, "start": "09:00", "end": "10:00"} for day in (0, 1)]
    clinic.set_hours(hours)
    for name, hour in (("Ada", 9), ("Ben", 9.5)):
        ok(
            clinic.put(
                f"/appointments/{clinic.book(clinic.refer(name), 0, hour)}/attendance",
                status="arrived",
            )
        )
    box.advance_to(at(0, 9.2))
    before = clinic.items("/appointments")
    proposal = break_down(console, 0)
    assert "New times for 2 visits" in words(proposal)
    confirm(console, proposal, **choice)
    assert (clinic.time_of(1) in (at(1, 9), at(1, 9.5))) == (not choice)
    reopen(console)
    assert clinic.items("/appointments") == before


def test_a_patient_who_had_arrived_is_not_taken_to_be_still_here(clinic, box, console):
    clinic.booked_patient("Ada", 0, 15), clinic.open_hours(1, 9, 10)
    ok(clinic.put("/appointments/1/attendance", status="arrived"))
    confirm(console, break_down(console, 0))
    settle(box, 600)
    page = reopening(console)
    assert ("check that they are still here" in words(page), " checked" in page.text) == (
        True,
        False,
    )
    assert "1 patient. Tell them yourself" in words(reopen(console, appointment_ids="1"))


def test_a_near_visit_is_not_restored_unasked_once_its_patient_has_heard(clinic, box, console):
    near, far = clinic.booked_patient("Ada", 0, 9), clinic.booked_patient("Ben", 0, 15)
    confirm(console, break_down(console, 0))
    settle(box, 120)
    assert "Soon: phone them first" in words(reopening(console))
    reopen(console)
    assert (clinic.time_of(near), clinic.time_of(far)) == (None, at(0, 15))


def test_a_visit_can_still_be_restored_after_a_slip_was_undone(clinic, console):
    ada = clinic.booked_patient("Ada", 1, 9)
    clinic.open_hours(2, 9, 10)
    confirm(console, break_down(console))
    press(console, press(console, console.get("/appointments/1/move"), "09:30"), "Undo")
    reopen(console)
    assert clinic.time_of(ada) == at(1, 9)


def test_two_sessions_of_a_series_get_a_day_each_before_the_third(clinic, console):
    for day in (1, 8, 10, 11, 15, 16):
        clinic.open_hours(day, 9, 10)
    ok(clinic.try_series(clinic.refer("Ada"), 1, 9))
    form = console.get(f"/closures?department=1&resource=1&day={date_of(1)}")
    confirm(console, press(console, form, "Close this time", last_day=date_of(9)))
    days = [clinic.time_of(session).date() for session in (1, 2, 3)]
    assert days == [at(day, 9).date() for day in (10, 11, 15)]


def test_a_combination_keeps_its_order(hospital, console):
    hospital.open_days(1, hours=(8, 18))
    hospital.book(hospital.refer("Ada"))
    clinic = hospital.imaging
    first, *rest = sorted(clinic.items("/appointments"), key=start_of)
    department = clinic.get(f"/referrals/{first['referral_id']}")["department_id"]
    until = f"{start_of(rest[0]).astimezone(ZONE):%H:%M}"
    form = console.get(
        f"/closures?department={department}&resource={first['resource_id']}&day={date_of(1)}"
    )
    page = words(press(console, form, "Close this time", end=until))
    assert ("No time can be proposed" in page, "The list has other times" in page) == (True, True)
    assert "⚠ breaks the order" in page


def test_a_test_before_surgery_is_not_put_after_it(clinic, console_as):
    clinic.change(clinic.booked_patient("Ada", 1, 9), note="Bloods first")
    clinic.booked_patient("Ben", 1, 10), clinic.open_hours(3, 9, 10)
    Theatre(clinic, window(2, 8, 16)).list("Nephrectomy", patient_id=1)
    admin = console_as("admin")
    for page in break_down(admin), *map(admin.get, ["/appointments/1/move", "/day?moving=1"]):
        assert "Surgery on Wed 5 Mar 2053 Bloods first" in words(page)
    clerk = console_as("scheduler", department_ids=[clinic.department])
    proposal = break_down(clerk)
    assert "Surgery" not in words(proposal)
    confirm(clerk, proposal)
    assert (clinic.time_of(1), clinic.time_of(2)) == (None, at(3, 9))


def test_reopening_puts_no_visit_into_a_surgery_that_was_listed_since(clinic, console):
    ada, ben = clinic.booked_patient("Ada", 1, 9), clinic.booked_patient("Ben", 1, 10)
    confirm(console, break_down(console))
    Theatre(clinic, day=1).list("Hip", patient_id=1, fixed_at=at(1, 9).isoformat())
    assert "expected for surgery" in words(reopening(console))
    reopen(console)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (None, at(1, 10))


@pytest.mark.parametrize(
    ("priority", "limits", "hour"),
    [(3, {}, 10), (1, {}, 9), (3, {"on_hold": True}, 9), (3, {"minutes": 60}, 9)],
)
def test_time_is_left_for_a_patient_whom_an_earlier_closure_displaced(
    clinic, console, priority, limits, hour
):
    ada, ben = clinic.booked_patient("Ada", 5, 9, priority), clinic.booked_patient("Ben", 1, 9, 2)
    confirm(console, break_down(console, 5))
    clinic.change(ada, **limits)
    clinic.open_hours(2, 9, 9.5), clinic.open_hours(2, 10, 10.5)
    proposal = break_down(console)
    assert ("09:00, MRI 1 (left for Ada)" in words(proposal)) == (hour == 10)
    confirm(console, proposal)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (None, at(2, hour))


def test_the_last_time_is_left_for_whoever_was_displaced_first_among_equals(clinic, console):
    ben = clinic.booked_patient("Ben", 1, 9)
    clinic.booked_patient("Ada", 5, 9)
    confirm(console, break_down(console, 5))
    clinic.open_hours(2, 9, 9.5)
    confirm(console, break_down(console))
    assert (clinic.time_of(ben), clinic.blocks()) == (None, [(at(2, 9), at(2, 9.5))])
