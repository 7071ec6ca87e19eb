from datetime import UTC, date, datetime

import pytest

from tests.support.clinic import ZONE, at, ok, refusal, window
from tests.support.pages import as_drawn, submit, words

EVERY_DAY = [{"weekday": day, "start": "09:00", "end": "10:00"} for day in range(7)]


def close(clinic, day, **more):
    span = window(day, 0, 24)
    return clinic.post(
        "/closures", department_id=clinic.department, reason="Repair", **span, **more
    )


def open_days(clinic):
    return {start.astimezone(ZONE).date() for start, _ in clinic.blocks()}


def test_closed_time_cannot_be_booked_or_given_slots_until_it_opens_again(clinic):
    clinic.set_hours(EVERY_DAY, weeks_ahead=1)
    closure = ok(close(clinic, 2))["id"]
    assert at(2, 9).date() not in open_days(clinic)
    ada = clinic.refer("Ada")
    assert "closed on Wed 5 Mar 2053, 09:00: Repair" in clinic.try_booking(ada, 2, 9).text
    adding = clinic.post("/slots", resource_id=clinic.scanner, **window(2, 14, 15))
    assert refusal(adding) == (409, "closed_then")
    ok(clinic.delete(f"/closures/{closure}"))
    clinic.book(ada, 2, 9)


def test_closing_one_resource_leaves_the_others(clinic):
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(2, 9, 10)
    clinic.open_hours(2, 9, 10, other)
    ok(close(clinic, 2, resource_id=clinic.scanner))
    assert {each["resource_id"] for each in clinic.items("/slots")} == {other}


def test_closing_booked_time_names_the_patients_and_then_puts_them_first(clinic):
    ada, urgent = clinic.booked_patient("Ada", 2, 9), clinic.refer("Ben", priority=9)
    asked = close(clinic, 2)
    assert refusal(asked) == (409, "time_is_booked")
    assert "Ada, Wed 5 Mar 2053, 09:00" in asked.text
    assert (clinic.time_of(ada), clinic.items("/closures")) == (at(2, 9), [])

    [displaced] = ok(close(clinic, 2, displace=True))["displaced"]
    assert displaced["referral_id"] == ada
    assert clinic.messages_to(ada)[-1]["kind"] == "cancelled"
    clinic.open_hours(4, 9, 9.5)
    call = clinic.open_call()
    for each in (urgent, ada):
        clinic.bid(each, window(4, 9, 10))
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.time_of(urgent)) == (at(4, 9), None)


def test_the_console_lists_who_is_affected_before_it_closes(clinic, console_as):
    ada, console = clinic.booked_patient("Ada", 2, 9), console_as("scheduler")
    clinic.refer("Ben", priority=9)
    url = f"/closures?department={clinic.department}"
    asked = submit(console, url, first_day="2053-03-05", reason="Repair")
    assert "Ada" in words(asked)
    assert clinic.time_of(ada) == at(2, 9)
    console.post(url, data=as_drawn(asked) | {"displace": "yes"})
    assert clinic.time_of(ada) is None
    waiting = words(console.get("/waiting-list"))
    assert waiting.index("Ada") < waiting.index("Ben")


def test_public_holidays_close_the_calendar_and_follow_the_region(clinic, box):
    box.now = datetime(2053, 12, 22, tzinfo=UTC)
    clinic.set_hours(EVERY_DAY, weeks_ahead=1)
    usual, url = open_days(clinic), f"/departments/{clinic.department}/holidays"
    ok(clinic.post(url, calendar="ca-on"))
    assert usual - open_days(clinic) == {date(2053, 12, 25), date(2053, 12, 26)}
    ok(clinic.post(url, calendar="CA-QC"))
    assert usual - open_days(clinic) == {date(2053, 12, 25)}
    ok(clinic.post(url, calendar=None))
    assert open_days(clinic) == usual


@pytest.mark.parametrize(
    ("code", "warns", "hints"),
    [
        *((code, True, False) for code in ("GB", "UK", "CA", "AU", "DE", "ES", "CH")),
        *((code, False, True) for code in ("FR", "US")),
        *((code, False, False) for code in ("GB-ENG", "IE")),
    ],
)
def test_a_country_alone_is_taken_with_a_warning_if_it_suits_no_region(
    clinic, console_as, code, warns, hints
):
    ok(clinic.post(f"/departments/{clinic.department}/holidays", calendar=code))
    page = words(console_as("admin").get("/closures"))
    assert ("lacks each region's own days" in page, "Some regions" in page) == (warns, hints)


@pytest.mark.parametrize(("code", "cause"), [("XX", "not a known country"), ("CA-X", "no region")])
def test_an_unknown_holiday_calendar_is_named(clinic, code, cause):
    assert cause in clinic.post(f"/departments/{clinic.department}/holidays", calendar=code).text


def test_theatre_days_follow_their_departments_closures(clinic):
    ok(close(clinic, 2))
    day = {"timezone": ZONE.key, "rooms": ["1"], "department_id": clinic.department}
    assert refusal(clinic.post("/theatre-days", **day, **window(2, 8, 16))) == (409, "closed_then")
    ok(clinic.post("/theatre-days", **day, **window(3, 8, 16)))
