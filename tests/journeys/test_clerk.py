"""A booking clerk's tasks, each with the clicks that it takes."""

import re
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.support.browser import PHONE, check_access, see, sign_in
from tests.support.clinic import at, date_of, ok
from tests.support.pages import PASSWORD
from tests.support.write_back import settle, told

pytestmark = pytest.mark.parametrize("box", ["sqlite"], indirect=True)


@contextmanager
def clicks(page, expected):
    """Counted by the browser: every press of the mouse or of a finger."""
    count = "addEventListener('pointerdown', () => sessionStorage.clicks++, true)"
    if not hasattr(page, "counts_clicks"):
        page.counts_clicks = True
        page.add_init_script(count), page.evaluate(count)
    page.evaluate("sessionStorage.clicks = 0")
    yield
    page.wait_for_load_state()
    assert int(page.evaluate("sessionStorage.clicks")) == expected
    check_access(page)


def click(page, name, role="button"):
    page.get_by_role(role, name=name).first.click()


def search(page, typed):
    page.wait_for_load_state()
    page.keyboard.press("/")
    page.keyboard.type(typed)
    with page.expect_navigation():
        page.keyboard.press("Enter")


@pytest.fixture
def nora(clinic):
    """She is waiting, and shares her surname, so that a search has to be chosen from."""
    clinic.open_hours(2, 9, 12)
    clinic.add("/patients", mrn="2", name="Sean O'Brien")
    patient = clinic.add(
        "/patients", mrn="1", name="Nora O\u2019Brien", born_on="1954-03-27", email="n@example.org"
    )
    return clinic.refer(patient, visit_type_id=clinic.add_type("Knee"), note="Wheelchair")


def test_each_item_of_today_is_dealt_with_there_and_goes(clinic, desk):
    clinic.open_hours(1, 9, 11)
    clinic.book(clinic.refer(clinic.add_patient("Olive", email=None, phone="416 555 0101")), 1, 9)
    clinic.cancel(clinic.booked_patient("Ada", 5, 9), reason="hospital")
    clinic.refer("Ben", due_on=date_of(3))
    clinic.client.post("/api/v1/hl7", content="Not HL7")
    desk.reload()
    expect(desk.get_by_role("navigation", name="Main").get_by_role("link")).to_have_count(7)
    with clicks(desk, 1):
        click(desk, "Told")
    with clicks(desk, 1):
        click(desk, "Dismiss")
    for name, time in (("Ada", "09:30"), ("Ben", "10:00")):
        with clicks(desk, 2):
            click(desk, f"Book {name}", "link")
            click(desk, time)
    see(desk, "Nothing needs you")


def test_one_key_and_a_date_of_birth_open_the_patient(desk, nora, theatre):
    theatre.list("Nephrectomy", patient_id=2)
    with clicks(desk, 0):
        search(desk, "27/3/54")
    expect(desk.get_by_role("region", name="Patient")).to_contain_text("27 March 1954")
    for words in ("Surgery: Nephrectomy", "Imaging: Knee", "Put on the waiting list"):
        see(desk, words)


def test_booking_moving_and_cancelling_take_three_clicks_at_most(clinic, box, desk, nora):
    def open_nora():
        search(desk, "obrien")
        check_access(desk)
        click(desk, "Nora", "link")

    with clicks(desk, 2):
        open_nora()
        click(desk, "Book Wed 5 Mar 2053, 09:00")
    see(desk, "The appointment is booked for Wed 5 Mar 2053, 09:00, MRI 1.")
    settle(box, 60)
    with clicks(desk, 3):
        open_nora()
        click(desk, "Move", "link")
        check_access(desk)
        click(desk, "11:00")
    assert clinic.time_of(nora) == at(2, 11)
    settle(box, 60)
    with clicks(desk, 3):
        open_nora()
        click(desk, "Cancel", "link")
        check_access(desk)
        click(desk, "The patient is unwell")
    assert clinic.get("/appointments/1")["cancel_reason"] == "unwell"
    with clicks(desk, 1):
        click(desk, "Undo")
    settle(box, 600)
    assert (clinic.time_of(nora), told(clinic, nora)) == (at(2, 11), ["booked", "moved"])


def test_enter_in_the_reason_books_no_time_by_accident(clinic, desk, nora):
    desk.goto(f"{desk.home}referrals/{nora}/book")
    desk.get_by_text("Override: out of hours").click()
    desk.get_by_label("Reason for the override").press("Enter")
    see(desk, "Choose a time")
    assert clinic.time_of(nora) is None


def test_the_day_is_run_without_loading_a_page(clinic, box, desk, nora):
    clinic.book(nora, 2, 10), clinic.book(clinic.refer("Ben"), 2, 9)
    box.now = at(2, 9.25)
    desk.context.clear_cookies()
    sign_in(desk, desk.home, "admin", PASSWORD)
    click(desk, "Calendar", "link")
    visit, ben = (desk.locator(".visit", has_text=name) for name in ("Nora", "Ben"))
    expect(visit).to_contain_text(re.compile(r"Knee.*Wheelchair", re.DOTALL))
    desk.wait_for_load_state()
    desk.evaluate("window.isSamePage = true")
    clinic.book(clinic.refer("Cy"), 2, 11)
    visit.drag_to(desk.get_by_role("link", name="11:00"), source_position={"x": 20, "y": 30})
    see(desk, "Nothing was changed. That time on MRI 1"), see(desk, "MRN-Cy")
    with clicks(desk, 1):
        visit.drag_to(desk.get_by_role("link", name="11:30"), source_position={"x": 20, "y": 30})
        see(desk, "moved to Wed 5 Mar 2053, 11:30")
    with clicks(desk, 1):
        click(desk, "Undo")
        see(desk, "Undone")
    with clicks(desk, 1):
        click(desk, "Check in Nora")
        expect(visit).to_contain_text("Arrived")
    desk.get_by_role("button", name="Clear Nora").click(click_count=2, delay=300)
    expect(visit).not_to_contain_text("Arrived")
    click(desk, "Check in Nora")
    with clicks(desk, 1):
        click(desk, "No-show Ben")
        see(desk, "3 visits, 1 came, 1 no-show")
    with clicks(desk, 1):
        ben.locator("summary").click()
        expect(ben.get_by_label("Note, for staff")).to_be_focused()
        desk.keyboard.type("Rang, stuck in traffic\n")
        expect(ben.locator(".note")).to_have_text("Rang, stuck in traffic")
    visit.locator("summary").click()
    expect(visit.get_by_label("Note, for staff")).to_be_focused()
    desk.keyboard.type(", late\n")
    expect(visit.locator(".note")).to_have_text("Wheelchair, late")
    assert desk.evaluate("window.isSamePage")
    assert [each["status"] for each in clinic.items("/appointments")] == [
        "arrived",
        "no_show",
        "booked",
    ]


def test_tomorrows_list_prints_and_a_visit_moves_by_keyboard(clinic, desk, nora):
    clinic.book(nora, 2, 9)
    with clicks(desk, 2):
        click(desk, "Calendar", "link")
        click(desk, "Wednesday's list", "link")
    desk.emulate_media(media="print")
    printed = desk.locator("body").inner_text()
    assert re.search("Nora.*27 March 1954.*Knee.*Wheelchair", printed, re.DOTALL)
    assert not re.search("Free|Move|Sign out", printed)
    desk.emulate_media(media="screen")
    with clicks(desk, 0):
        desk.get_by_role("link", name="Move Nora").press("Enter")
        expect(desk.get_by_role("button", name="09:30")).to_be_focused()
        check_access(desk)
        desk.keyboard.press("ArrowDown"), desk.keyboard.press("Enter")
        see(desk, "moved to Wed 5 Mar 2053, 10:00")


def test_the_waiting_list_and_a_report_lead_to_patients(clinic, box, desk, nora):
    clinic.refer("Old", referred_on=date_of(-90)), clinic.refer("Held", 3, on_hold=True)
    clinic.booked_patient("Missed", 0, 9)
    box.now = at(0, 10)
    ok(clinic.put("/appointments/1/attendance", status="no_show"))
    with clicks(desk, 2):
        click(desk, "Waiting list", "link")
        click(desk, "Sort by Waited", "link")
    expect(desk.locator("tbody tr").first).to_contain_text("Old")
    with clicks(desk, 1):
        click(desk, "Sorted by Waited", "link")
    expect(desk.locator("tbody tr").last).to_contain_text("Old")
    with clicks(desk, 1):
        desk.get_by_label("Hold", exact=True).select_option("On hold")
        click(desk, "Filter")
    expect(desk.locator("tbody tr")).to_have_text([re.compile("Held")])
    with clicks(desk, 2):
        click(desk, "Reports", "link")
        see(desk, "100.0%"), check_access(desk)
        click(desk, "no-shows", "link")
    expect(desk.locator("tbody tr")).to_have_text([re.compile("Missed")])


def test_a_scanner_with_14_patients_breaks_down_and_was_not_broken(clinic, desk):
    clinic.open_hours(0, 9, 16), clinic.open_hours(1, 9, 14.5)
    booked = [clinic.refer(f"P{number}") for number in range(14)]
    for number, referral in enumerate(booked):
        clinic.book(referral, 0, 9 + number / 2)
    with clicks(desk, 4):
        click(desk, "Calendar", "link")
        click(desk, "Take out of action", "link")
        click(desk, "Close this time")
        see(desk, "A new time is proposed for 11 of them"), check_access(desk)
        desk.locator("select:has(option[selected])").first.select_option("")
        click(desk, "Confirm")
    see(desk, "Moved: 10 visits. Cancelled, and first in line: 4 visits")
    with clicks(desk, 2):
        click(desk, "Open again", "link")
        check_access(desk)
        click(desk, "restore the ticked visits")
    assert list(map(clinic.time_of, booked)) == [at(0, 9 + number / 2) for number in range(14)]


def test_a_patient_changes_their_own_time(clinic, desk, new_page, nora):
    ok(clinic.patch("/departments/1", change_notice_hours=24))
    clinic.book(nora, 2, 9)
    phone = new_page(PHONE)
    phone.goto(desk.home + clinic.link(nora).split("/", 3)[3])
    with clicks(phone, 3):
        click(phone, "Change my appointment", "link")
        check_access(phone)
        click(phone, re.compile(r"11:00"), "link")
        check_access(phone)
        assert clinic.time_of(nora) == at(2, 9)
        click(phone, "Change to this time")
    see(phone, "Your appointment has moved")
    assert clinic.time_of(nora) == at(2, 11)
