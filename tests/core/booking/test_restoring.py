"""Undo, from the confirmation of a booking, a move or a cancellation."""

import pytest

from slotcall.core.referrals.models import Referral
from tests.support.clinic import at, broken_rules, date_of, ok, window
from tests.support.pages import press, words
from tests.support.sheets import imported, local
from tests.support.theatre import Theatre
from tests.support.write_back import settle, statuses, told


@pytest.fixture(autouse=True)
def _all_is_sound_afterwards(box):
    yield
    assert not broken_rules(box.service)


@pytest.fixture
def ada(clinic, box):
    """Booked for Wednesday at 9, and told so."""
    clinic.open_hours(2, 10, 11)
    referral = clinic.booked_patient("Ada", 2, 9)
    settle(box)
    return referral


def move(console, **typed):
    return press(console, console.get("/appointments/1/move"), "10:00", **typed)


def cancel(console, reason="The patient cannot come", **typed):
    return press(console, console.get("/appointments/1/cancel"), reason, **typed)


def withdraw(console):
    return cancel(console, "No longer needed")


def last_text(clinic, referral):
    return max(clinic.messages_to(referral), key=lambda each: each["id"])["text"]


@pytest.mark.parametrize("slip", [move, cancel, withdraw])
def test_a_slip_that_is_undone_at_once_leaves_all_as_it_was(clinic, box, console, ada, slip):
    ok(clinic.as_patient(ada, "POST", "/confirm"))
    clinic.state(ada)
    before = clinic.appointment_of(ada), clinic.get(f"/referrals/{ada}"), clinic.me(ada)
    confirmation = slip(console)
    settle(box, 30)
    assert "hears of neither change" in words(press(console, confirmation, "Undo"))
    settle(box, 600)
    assert (clinic.appointment_of(ada), clinic.get(f"/referrals/{ada}"), clinic.me(ada)) == before
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["booked"]
    assert clinic.blocks() == [(at(2, 10), at(2, 11))]


@pytest.mark.parametrize(
    ("slip", "kinds"), [(move, ["moved"] * 2), (cancel, ["cancelled", "booked"])]
)
def test_a_patient_who_has_heard_of_a_slip_gets_a_correction(
    clinic, box, console, ada, slip, kinds
):
    confirmation = slip(console)
    settle(box, 61)
    assert "get a correction" in words(press(console, confirmation, "Undo"))
    settle(box)
    assert told(clinic, ada) == ["booked", *kinds]
    assert "was a mistake" in last_text(clinic, ada)
    assert "on Wednesday 5 March 2053 at 9:00 am" in last_text(clinic, ada)


@pytest.mark.parametrize(("seconds", "kinds"), [(30, []), (61, ["booked", "cancelled"])])
def test_an_undone_booking_keeps_a_displaced_patient_first(
    clinic, box, console, ada, seconds, kinds
):
    cancel(console, "We cannot see them then")
    settle(box, 61)
    confirmation = press(console, console.get("/patients/1"), "Book Wed 5 Mar 2053, 10:00")
    settle(box, seconds)
    press(console, confirmation, "Undo")
    settle(box, 600)
    assert told(clinic, ada) == ["booked", "cancelled", *kinds]
    assert clinic.get(f"/referrals/{ada}")["displaced_at"]
    assert [each["cancel_reason"] for each in clinic.items("/appointments")] == [
        "hospital",
        "mistake",
    ]


def test_news_that_a_slip_had_replaced_still_goes(clinic, box, console):
    clinic.open_hours(2, 9, 11)
    ada = clinic.refer("Ada")
    press(console, console.get("/patients/1"), "Book Wed 5 Mar 2053, 09:00")
    settle(box, 50)
    confirmation = move(console)
    settle(box, 20)
    press(console, confirmation, "Undo")
    settle(box, 600)
    assert told(clinic, ada) == ["booked"]
    assert ("9:00 am" in last_text(clinic, ada), "10:00" in last_text(clinic, ada)) == (True, False)


def test_a_change_with_no_message_is_undone_with_none(clinic, box, console, ada):
    page = press(console, move(console, send_nothing="yes"), "Undo")
    assert "tell them again" in words(page)
    settle(box, 600)
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(2, 9), ["booked"])


@pytest.mark.parametrize(
    ("meanwhile", "cause"),
    [
        (lambda clinic, _: clinic.book(clinic.refer("Ben"), 2, 9), "gone to someone else"),
        (lambda clinic, _: clinic.book(1, 2, 10), "another time since"),
        (lambda clinic, _: clinic.change(1, minutes=60), "referral has changed"),
        (lambda clinic, _: clinic.change(1, not_before=date_of(3)), "referral has changed"),
        (lambda clinic, _: ok(clinic.patch("/patients/1", deceased=True)), "has died"),
        (
            lambda c, _: c.add("/closures", department_id=1, reason="X", **window(2, 9, 10)),
            "closed",
        ),
        (lambda _, box: settle(box, 3601), "over an hour ago"),
    ],
)
def test_an_undo_that_is_overtaken_says_why(clinic, box, console, ada, meanwhile, cause):
    confirmation = cancel(console)
    meanwhile(clinic, box)
    refused = press(console, confirmation, "Undo")
    assert (refused.status_code, cause in words(refused)) == (409, True)
    assert "Record number MRN-Ada" in words(refused)
    assert clinic.get("/appointments/1")["status"] == "cancelled"


def test_an_old_confirmation_undoes_no_later_change(clinic, console, ada):
    first = move(console)
    press(console, console.get("/appointments/1/move"), "10:30")
    assert "changed since" in words(press(console, first, "Undo"))
    assert clinic.time_of(ada) == at(2, 10.5)


def test_a_visit_off_the_grid_goes_back_beside_the_one_that_it_shared_with(clinic, console):
    clinic.open_hours(2, 9, 11)
    rows = [["1", "Ada", "MRI 1", local(5, 9, 10), 10], ["2", "Ben", "MRI 1", local(5, 9, 20), 10]]
    imported(clinic, "appointments", [["mrn", "name", "Resource", "Start", "Minutes"], *rows])
    before = clinic.items("/appointments")
    press(console, cancel(console), "Undo")
    assert clinic.items("/appointments") == before


def test_a_whole_day_of_visits_comes_back(hospital, console):
    hospital.open_days(1)
    hospital.book(hospital.refer("Ada"))
    before = hospital.imaging.items("/appointments")
    confirmation = cancel(console, rest="cancel")
    assert not hospital.imaging.items("/appointments", status="booked")
    press(console, confirmation, "Undo")
    assert hospital.imaging.items("/appointments") == before


@pytest.mark.parametrize(("slip", "events"), [(move, ["S13", "S13"]), (cancel, ["S15", "S12"])])
def test_the_master_hears_of_both_changes(clinic, box, console, master, ada, slip, events):
    confirmation = slip(console)
    assert "has yet to accept" in words(confirmation)
    settle(box, 10)
    press(console, confirmation, "Undo")
    settle(box, 600)
    assert [each[0] for each in master.heard] == ["S12", *events]
    assert (statuses(clinic), told(clinic, ada)) == (["accepted"] * 3, ["booked"])


def test_a_patient_cannot_put_themselves_first_in_line(clinic, ada):
    assert clinic.as_patient(ada, "POST", "/cancel", reason="hospital").status_code == 422


def test_a_reminder_of_a_slip_is_corrected_even_if_nothing_else_was_sent(clinic, box, console):
    ok(clinic.patch("/departments/1", reminder_hours=24))
    ada = clinic.booked_patient("Ada", 9, 9)
    clinic.open_hours(1, 8.5, 9)
    settle(box)
    confirmation = press(console, console.get("/appointments/1/move"), "08:30", send_nothing="yes")
    settle(box, 1900)
    assert "No message was sent" not in words(press(console, confirmation, "Undo"))
    settle(box)
    assert told(clinic, ada) == ["booked", "reminder", "moved"]


def test_a_patient_who_has_confirmed_a_slip_gets_a_correction(clinic, box, console, ada):
    confirmation = move(console)
    settle(box, 5)
    ok(clinic.as_patient(ada, "POST", "/confirm"))
    press(console, confirmation, "Undo")
    settle(box, 600)
    assert "was a mistake" in last_text(clinic, ada)


def test_a_file_that_has_the_cancellation_does_not_overrule_its_undoing(clinic, box, console):
    clinic.open_hours(2, 9, 11)
    head = ["mrn", "name", "Resource", "Start", "Minutes"]
    rows = [[n, f"P{n}", "MRI 1", local(5, 9 + n // 2, n % 2 * 30), 30] for n in range(4)]
    imported(clinic, "appointments", [head, *rows], keep_in_step=True)
    press(console, cancel(console), "Undo")
    assert imported(clinic, "appointments", [head, *rows[1:]], keep_in_step=True)["differing"] == 1
    assert clinic.time_of(1) == at(2, 9)
    assert imported(clinic, "appointments", [head, *rows], keep_in_step=True)["differing"] == 0
    assert len(clinic.items("/appointments")) == 4


@pytest.mark.parametrize("slip", [move, cancel])
def test_what_is_undone_counts_in_no_report(clinic, box, console, ada, slip):
    before = clinic.get("/reports/calls", department_id=1)["freed"]
    confirmation = slip(console)
    settle(box, 5)
    press(console, confirmation, "Undo")
    assert clinic.get("/reports/calls", department_id=1)["freed"] == before
    assert "To undo the last change: " in words(console.get("/patients/1"))


def test_times_that_the_patient_has_since_taken_back_are_not_kept_again(clinic, console, ada):
    clinic.state(ada)
    confirmation = cancel(console)
    ok(clinic.as_patient(ada, "DELETE", "/availability"))
    press(console, confirmation, "Undo")
    assert clinic.me(ada)["availability"] is None


def test_an_answer_before_an_undo_does_not_ask_for_a_time_given_up_after_it(clinic, console, ada):
    confirmation = cancel(console)
    call = clinic.open_call()
    clinic.bid(ada, window(2, 9, 9.5))
    press(console, confirmation, "Undo")
    clinic.cancel(ada)
    clinic.close(call)
    assert clinic.time_of(ada) is None


def test_a_time_that_was_left_by_a_slip_does_not_count_as_given_up(clinic, box, console, ada):
    press(console, move(console), "Undo")
    with box.service.reading() as tx:
        assert tx.get(Referral, ada).times_given_up() == []


@pytest.mark.parametrize("timing", [{}, {"fixed_at": at(2, 9).isoformat()}])
def test_an_undo_puts_no_visit_into_a_surgery_that_was_listed_since(clinic, console, ada, timing):
    confirmation = cancel(console)
    Theatre(clinic, day=2).list("Hip", patient_id=1, **timing)
    assert "expected for surgery" in words(press(console, confirmation, "Undo"))
    assert clinic.time_of(ada) is None


def test_a_visit_that_staff_put_on_the_day_of_a_surgery_can_go_back(clinic, console):
    clinic.open_hours(2, 9, 10)
    ada = clinic.refer("Ada")
    Theatre(clinic, day=2).list("Hip", patient_id=1)
    clinic.book(ada, 2, 9, override_reason="Wire before surgery")
    press(console, cancel(console), "Undo")
    assert clinic.time_of(ada) == at(2, 9)
