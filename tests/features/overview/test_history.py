import re

from sqlalchemy import select

from slotcall.core.audit.models import AuditEntry
from tests.support.clinic import at, ok
from tests.support.pages import press, words
from tests.support.sheets import SAMPLES, imported
from tests.support.write_back import settle


def test_the_page_has_every_booking_and_tells_the_story(clinic, box, console, theatre):
    ada = clinic.booked_patient("Ada", 2, 9)
    clinic.open_hours(2, 10, 11)
    theatre.list("Nephrectomy", patient_id=1)
    settle(box, 60)
    press(console, console.get("/appointments/1/move"), "10:00")
    settle(box, 120)
    ok(clinic.as_patient(ada, "POST", "/confirm"))
    settle(box, 60)
    clinic.change(clinic.refer(1), on_hold=True, hold_reason="Not ready")
    page = words(console.get("/patients/1"))
    assert re.search("Booked .*Surgery: Nephrectomy .*Waiting for .*On hold: Not ready", page)
    story = [
        "Put on hold · Imaging sandbox",
        "Said that they will come on Wed 5 Mar 2053, 10:00 · Imaging Someone with a link",
        "Email sent: Your appointment has moved Slotcall",
        "Moved from Wed 5 Mar 2053, 09:00 to Wed 5 Mar 2053, 10:00 · Imaging scheduler",
        "Listed for surgery · Nephrectomy",
        "Booked for Wed 5 Mar 2053, 09:00",
        "Added to Slotcall",
    ]
    assert re.search(".*".join(map(re.escape, story)), page), page


def test_what_a_file_did_is_in_the_history(clinic, console):
    for kind in ("waiting-list", "appointments", "theatre-lists"):
        imported(clinic, kind, SAMPLES[kind])
    page = words(console.get("/patients/1"))
    assert re.search("Listed for surgery.*09:00, by a file.*waiting list by a file", page)


def test_no_event_shows_as_its_code(everything, service, console):
    page = words(console.get("/patients/1")) + words(console.get("/patients/1?page=2"))
    with service.reading() as tx:
        actions = set(tx.db.scalars(select(AuditEntry.action)))
    assert "Chose 1 time in answer to an offer" in page
    assert [a for a in actions if re.sub("[._]", " ", a).capitalize() in page] == []


def test_a_late_patient_can_still_be_checked_in_and_a_no_show_booked_again(clinic, box, console):
    clinic.booked_patient("Ada", 0, 9)
    clinic.open_hours(1, 9, 10)
    box.advance_to(at(0, 11))
    assert "Arrived" in words(press(console, console.get("/patients/1"), "Check in"))
    ok(clinic.put("/appointments/1/attendance", status="no_show"))
    press(console, console.get("/patients/1"), "Book Tue 4 Mar 2053, 09:00")
    assert clinic.time_of(1) == at(1, 9)
