import re
from datetime import timedelta

import pytest

from slotcall.core.booking.week import lay_out
from slotcall.core.departments.models import Resource
from tests.support.clinic import MONDAY, at, ok, window
from tests.support.pages import as_drawn, submit, words

CLOCKS_GO_FORWARD, CLOCKS_GO_BACK = "2053-03-09", "2053-11-02"


def change_hours(console, clinic, first_day, last_day, start, end, weekdays="0123456", **more):
    hours = {"first_day": first_day, "last_day": last_day, "start": start, "end": end}
    return submit(
        console, f"/resources/{clinic.scanner}/slots", weekdays=list(weekdays), **hours, **more
    )


def test_local_hours_stay_put_when_the_clocks_change(console, clinic):
    reply = change_hours(console, clinic, "2053-03-07", "2053-03-10", "09:00", "10:00", "04")
    assert "4 slots added" in words(reply)
    friday, monday = (start for start, _ in clinic.blocks())
    assert (friday, monday - friday) == (at(4, 9), timedelta(days=3, hours=-1))


@pytest.mark.parametrize(
    ("day", "start", "cause"),
    [(CLOCKS_GO_FORWARD, "02:30", "does not exist"), (CLOCKS_GO_BACK, "01:30", "happens twice")],
)
def test_an_unclear_local_time_is_named(console, clinic, day, start, cause):
    reply = change_hours(console, clinic, day, day, start, "06:00")
    assert (reply.status_code, clinic.blocks()) == (422, [])
    assert cause in words(reply)


def test_one_overlapping_day_stops_them_all_and_keeps_what_was_typed(console, clinic):
    clinic.open_hours(3, 9, 10)
    reply = change_hours(console, clinic, "2053-03-04", "2053-03-07", "08:30", "12:00")
    assert (reply.status_code, clinic.blocks()) == (409, [(at(3, 9), at(3, 10))])
    assert "overlaps the slot that MRI 1 has at Thu 6 Mar 2053, 09:00" in words(reply)
    assert 'value="08:30"' in reply.text


def test_hours_are_removed_across_days(console, clinic):
    clinic.open_hours(1, 9, 12)
    clinic.open_hours(3, 9, 10)
    reply = change_hours(console, clinic, "2053-03-04", "2053-03-07", "09:00", "11:00", remove="")
    assert "6 slots removed" in words(reply)
    assert clinic.blocks() == [(at(1, 11), at(1, 12))]


def test_a_time_taken_while_staff_looked_is_refused_with_fresh_times(console, clinic):
    clinic.open_hours(1, 9, 10)
    url = f"/referrals/{clinic.refer('Ada')}/book"
    first, second = re.findall(r'name="start" value="(.+?)"', console.get(url).text)
    clinic.book(clinic.refer("Ben"), 1, 9)
    reply = submit(console, url, start=first)
    assert reply.status_code == 409
    assert re.findall(r'name="start" value="(.+?)"', reply.text) == [second]


def test_a_free_block_lists_the_waiting_patients_who_fit_it(console, clinic):
    clinic.open_hours(1, 9, 10)
    clinic.refer("Longvisit", minutes=61)
    ada = clinic.refer("Ada", minutes=30)
    listed = console.get(f"/resources/{clinic.scanner}/free", params=window(1, 9, 10))
    assert "Ada" in words(listed)
    assert "Longvisit" not in words(listed)
    submit(console, str(listed.url), referral_id=ada, start=at(1, 9.5).isoformat())
    assert clinic.time_of(ada) == at(1, 9.5)
    assert "1 slot removed" in words(
        submit(console, str(listed.url.copy_merge_params(window(1, 9, 9.5))), remove="")
    )
    assert "no longer free" in words(console.get(listed.url))


def test_the_week_splits_a_night_at_midnight_and_shows_an_open_saturday(service, clinic):
    clinic.open_hours(4, 22, 26)
    clinic.book(clinic.refer("Ada", minutes=60), 4, 23.5)
    with service.reading() as tx:
        scanner = tx.get(Resource, clinic.scanner)
        week = lay_out(tx, scanner.department, [scanner], MONDAY.date())

    def lane(day):
        entries = week.lanes[week.days[day], clinic.scanner]
        return [(bool(each.appointment), each.gap_minutes, each.minutes) for each in entries]

    assert (len(week.days), week.hours) == (6, range(24))
    assert lane(4) == [(False, 22 * 60, 90), (True, 0, 30)]
    assert lane(5) == [(True, 0, 30), (False, 0, 90)]


def test_a_stale_page_cancels_no_time_that_it_did_not_show(console, clinic):
    clinic.open_hours(1, 9, 11)
    ada = clinic.refer("Ada")
    url = f"/appointments/{clinic.book(ada, 1, 9)}/cancel"
    stale = as_drawn(console.get(url))
    ok(clinic.try_moving(1, 1, 10))
    refused = console.post(url, data=stale)
    assert (refused.status_code, clinic.time_of(ada)) == (409, at(1, 10))
    console.post(url, data=as_drawn(refused))
    assert clinic.time_of(ada) is None


def test_a_time_is_never_shown_ambiguously(console, clinic):
    night = {"start": f"{CLOCKS_GO_BACK}T01:30-04:00", "end": f"{CLOCKS_GO_BACK}T01:30-05:00"}
    ok(clinic.post("/slots", resource_id=clinic.scanner, **night))
    repeated = clinic.refer("Ada", minutes=60)
    clinic.add(
        "/appointments", referral_id=repeated, resource_id=clinic.scanner, start=night["start"]
    )
    assert "01:30 EDT–01:30 EST" in words(console.get(f"/referrals/{repeated}"))
    assert "1:30 am EDT" in clinic.messages_to(repeated)[0]["text"]
    overnight = clinic.booked_patient("Ben", 1, 23, minutes=120)
    assert "23:00 to Wed 5 Mar 2053, 01:00" in words(console.get(f"/referrals/{overnight}"))
