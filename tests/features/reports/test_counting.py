import html
import re

from tests.support.clinic import at, date_of, ok, window
from tests.support.pages import words


def test_the_no_show_rate_is_of_the_visits_that_are_marked(clinic, box):
    for number in range(6):
        clinic.booked_patient(f"P{number}", 0, 9 + number / 2)
    clinic.cancel(6)
    box.advance_to(at(0, 15))
    for number, status in enumerate(("no_show", "arrived", "completed", "completed"), 1):
        ok(clinic.put(f"/appointments/{number}/attendance", status=status))
    clinic.open_hours(9, 9, 10), clinic.book(1, 9, 9)
    counts = {"came": 3, "no_shows": 1, "not_marked": 1, "cancelled": 1, "no_show_rate": 0.25}
    assert clinic.get("/reports/calls", department_id=1)["attendance"] == {"group": "All"} | counts


def test_every_count_leads_to_so_many_rows(hospital, box, console_as):
    clinic = hospital.imaging
    hospital.open_days(1)
    hospital.book(hospital.refer("Ada"))
    late = clinic.refer("Late", referred_on=date_of(-90), due_on=date_of(-9))
    clinic.refer("Waits", referred_on=date_of(-90))
    clinic.open_hours(0, 9, 10), clinic.book(late, 0, 9)
    clinic.cancel(clinic.booked_patient("Gone", 2, 9))
    ben, call = clinic.booked_patient("Ben", 9, 9), clinic.open_call()
    clinic.bid(ben, window(2, 9, 10)), clinic.close(call)
    box.advance_to(at(3, 9))
    ok(
        clinic.put(
            f"/appointments/{clinic.appointment_of(late)['id']}/attendance", status="no_show"
        )
    )
    found, console = {}, console_as("read-only")
    for report in ("calls", "service_levels"):
        page = console.get(f"/reports?show={report}&department={clinic.department}").text
        for url, number in re.findall(r'href="(/reports/patients.*?)".*?>(\d+)', page):
            rows = console.get(html.unescape(url))
            assert rows.text.count("<tr>") - 1 == int(number), url
            found[re.search(r"count=(\w+)", url)[1]] = words(rows)
    assert len(found) >= 17
    for count, name in {"no_shows": "Late", "moved": "Ben", "too_long": "Waits"}.items():
        assert re.findall(r"MRN-(\w+)", found[count]) == [name]
