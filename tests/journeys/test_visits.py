"""A clerk's ordinary day with types, limits, a series and a patient's record."""

import pytest

from tests.support.browser import check_access, fill, press, see
from tests.support.clinic import at, broken_rules, date_of, ok, window

pytestmark = pytest.mark.parametrize("box", ["sqlite"], indirect=True)
TUESDAYS = [{"weekday": 1, "start": "09:00", "end": "11:00"}]


def visit(page, path):
    page.goto(page.home + path)


def tick(page, words):
    page.get_by_label(words).first.check()


def test_a_typed_referral_is_booked_late_and_then_falls_outside_the_hours(service, clinic, desk):
    clinic.set_hours(TUESDAYS, weeks_ahead=2)
    clinic.open_hours(2, 9, 11, clinic.add_resource("MRI 2"))
    clinic.add_patient("Ada")
    visit(desk, "departments/1")
    press(desk, "Add a visit type")
    fill(
        desk,
        {"Name": "Cardiac", "Length": 45, "kept free": 15, "How to prepare": "No coffee.\nNo tea."},
    )
    tick(desk, "MRI 1")
    press(desk, "Add visit type")
    visit(desk, "patients/1")
    press(desk, "Add a referral")
    desk.get_by_label("Visit type").select_option(label="Cardiac, 45 min")
    fill(desk, {"Due by": date_of(0)})
    press(desk, "Add to the waiting list")
    press(desk, "Book a time")
    see(desk, "Late by 1 day: needs a reason")
    assert "MRI 2" not in desk.inner_text("main")
    check_access(desk)
    press(desk, "09:00")
    see(desk, "The visit is due by")
    fill(desk, {"Reason, if you choose": "Nothing sooner"})
    press(desk, "09:00")
    see(desk, "09:00–09:45")
    see(desk, "Reason: Nothing sooner")

    visit(desk, "resources/1/hours/edit")
    desk.get_by_label("Day, row 1").select_option("Friday")
    press(desk, "Save the hours")
    see(desk, "Check 1 booked visit below")
    press(desk, "Tick all")
    press(desk, "Cancel them")
    press(desk, "Yes, cancel them")
    see(desk, "No booked visit in")
    assert (clinic.me(1)["status"], clinic.me(1)["instructions"]) == (
        "waiting",
        "No coffee.\nNo tea.",
    )
    assert broken_rules(service) == []


def test_a_series_is_booked_around_a_closure_moved_and_handed_over(service, clinic, desk):
    clinic.set_hours(TUESDAYS, weeks_ahead=10)
    clinic.add("/closures", department_id=1, reason="Training", **window(15, 9, 10))
    visit(desk, f"referrals/{clinic.refer('Ada')}")
    press(desk, "Book a series")
    tick(desk, "09:30")
    press(desk, "Book the series")
    see(desk, "Session 3: Tue 18 Mar 2053, 09:30, MRI 1 Does not fit")
    check_access(desk)
    press(desk, "Book these times")
    see(desk, "Tue 18 Mar 2053, 10:00")
    press(desk, "Move from here, session 5")
    tick(desk, "10:30")
    press(desk, "Move to these times")
    see(desk, "Session 5 Tue 1 Apr 2053, 10:30")

    clinic.open_hours(1, 9, 11, clinic.add_resource("MRI 2"))
    visit(desk, "resources/1/retire")
    desk.get_by_label("Hand its patients to").select_option(label="MRI 2")
    press(desk, "Retire MRI 1")
    see(desk, "5 of 6 visits cannot be handed over")
    tick(desk, "Cancel any visit")
    press(desk, "Retire MRI 1")
    see(desk, "Tue 4 Mar 2053, 09:30–10:00 Handed to MRI 2")
    see(desk, "Cancelled, and first in line")
    check_access(desk)
    assert broken_rules(service) == []


def test_a_duplicate_is_warned_of_and_merged_and_a_death_is_taken_back(service, clinic, desk):
    clinic.booked_patient(clinic.add_patient("Ada", born_on="1954-03-27"), 1, 9)
    visit(desk, "patients/new")
    fill(desk, {"Name": "Ada Byron", "Record number": "T-1", "Date of birth": "1954-03-27"})
    press(desk, "Add patient")
    see(desk, "may already be on record")
    check_access(desk)
    press(desk, "Add as a different person")
    press(desk, "Compare")
    tick(desk, "T-1, Ada Byron")
    press(desk, "Merge the records")
    see(desk, "MRN-Ada (Ada)")
    press(desk, "Record a death")
    see(desk, "The appointment in Imaging on Tue 4 Mar 2053, 09:00")
    press(desk, "Record the death")
    see(desk, "This patient has died")
    assert (clinic.blocks(), broken_rules(service)) == ([(at(1, 9), at(1, 9.5))], [])

    press(desk, "The death is a mistake")
    press(desk, "Yes, take it back")
    see(desk, "need new times")
    visit(desk, "referrals/1")
    see(desk, "On the waiting list")
    assert broken_rules(service) == []


def test_a_hold_is_set_and_ended_and_a_no_show_gets_another_chance(service, box, clinic, desk):
    clinic.open_hours(0, 9, 11)
    page = f"referrals/{(ada := clinic.refer('Ada'))}"
    visit(desk, page)
    press(desk, "Put on hold")
    desk.locator("[name=hold_reason]").fill("Awaiting screening")
    press(desk, "Hold the referral")
    see(desk, "This referral is on hold: Awaiting screening")
    visit(desk, f"{page}/book")
    see(desk, "so it cannot be given a time")
    press(desk, "End the hold first")
    press(desk, "End the hold")
    press(desk, "Book a time")
    press(desk, "09:00")
    see(desk, "09:00–09:30")

    box.now = at(0, 9.25)
    visit(desk, page)
    press(desk, "Did not come")
    press(desk, "Book again")
    press(desk, "09:30")
    see(desk, "Did not come: Mon 3 Mar 2053, 09:00")
    box.now = at(0, 9.55)
    visit(desk, page)
    press(desk, "Did not come")
    press(desk, "Return to the waiting list")
    see(desk, "On the waiting list")
    assert [each["status"] for each in clinic.items("/appointments")] == ["no_show"] * 2
    assert (clinic.me(ada)["status"], broken_rules(service)) == ("waiting", [])


def test_the_rest_of_a_series_is_cancelled_and_reinstated(service, clinic, desk):
    clinic.set_hours(TUESDAYS, weeks_ahead=4)
    ok(clinic.try_series(clinic.refer("Ada"), 1, 9))
    visit(desk, "series/1")
    press(desk, "Cancel from here, session 2")
    press(desk, "Cancel the sessions")
    press(desk, "Reinstate from session 2 on")
    press(desk, "Yes, reinstate them")
    see(desk, "Book from here, session 2")
    statuses = [clinic.get(f"/referrals/{session}")["status"] for session in (1, 2, 3)]
    assert (statuses, broken_rules(service)) == (["booked", "waiting", "waiting"], [])
