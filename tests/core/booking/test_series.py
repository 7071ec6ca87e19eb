import re
from datetime import datetime

import pytest

from tests.support.clinic import ZONE, at, broken_rules, date_of, ok, refusal, start_of, window
from tests.support.pages import words

TUESDAYS = [{"weekday": 1, "start": "09:00", "end": "12:00"}]


@pytest.fixture
def ada(clinic):
    clinic.set_hours(TUESDAYS, weeks_ahead=8)
    return clinic.refer("Ada")


def times(series):
    return [each["appointment"] and start_of(each["appointment"]) for each in series["sessions"]]


def place(day, hour, **more):
    return {"resource_id": 1, "start": at(day, hour).isoformat(), **more}


def test_six_sessions_keep_their_hour_as_the_clocks_change_and_come_in_one_letter(
    service, clinic, ada
):
    clinic.change(ada, note="Knee", due_on=date_of(2), resource_ids=[clinic.scanner])
    series = ok(clinic.try_series(ada, 1, 9, count=6))
    assert times(series) == [at(1 + 7 * week, 9) for week in range(6)]
    assert len({each.astimezone(ZONE).utcoffset() for each in times(series)}) == 2
    last = series["sessions"][-1]
    assert (last["session"], last["note"], last["resource_ids"], last["due_on"]) == (
        6,
        "Knee",
        [1],
        None,
    )
    [letter] = clinic.items("/messages")
    assert "6. Tuesday 8 April 2053 at 9:00 am" in letter["text"]
    assert broken_rules(service) == []


def test_nothing_is_booked_until_every_session_fits_and_the_nearest_times_are_given(clinic, ada):
    clinic.book(clinic.refer("Ben", minutes=60), 8, 9)
    clinic.add("/closures", department_id=1, reason="Repair", **window(15, 0, 24))
    before = [clinic.items(path) for path in ("/referrals", "/appointments", "/messages")]
    refused = clinic.try_series(ada, 1, 9.5, count=4)
    assert refusal(refused) == (409, "series_does_not_fit")
    assert [clinic.items(path) for path in ("/referrals", "/appointments", "/messages")] == before

    taken, closed = refused.json()["misfits"]
    assert (taken["session"], start_of(taken["nearest"][0])) == (2, at(8, 10))
    assert ("Repair" in closed["obstacle"], start_of(closed["nearest"][0])) == (True, at(29, 9.5))
    instead = [{"session": each["session"], **each["nearest"][0]} for each in (taken, closed)]
    series = ok(clinic.try_series(ada, 1, 9.5, count=4, instead=instead))
    assert times(series) == [at(1, 9.5), at(8, 10), at(22, 9.5), at(29, 9.5)]


def test_a_series_keeps_to_its_referrals_limits(clinic, ada):
    clinic.change(ada, not_before=date_of(5))
    assert "must not be before" in clinic.try_series(ada, 1, 9).json()["misfits"][0]["obstacle"]
    clinic.change(ada, on_hold=True)
    assert refusal(clinic.try_series(ada, 8, 9)) == (409, "on_hold")


def test_the_rest_moves_into_its_own_times_or_not_at_all(service, clinic, ada):
    series = ok(clinic.try_series(ada, 1, 9, count=4))
    path = f"/series/{series['id']}"
    clinic.book(ben := clinic.refer("Ben"), 29, 9)
    refused = clinic.post(f"{path}/move", **place(15, 9, from_session=2))
    assert [each["session"] for each in refused.json()["misfits"]] == [4]
    assert clinic.get(path) == series

    clinic.cancel(ben)
    moved = ok(clinic.post(f"{path}/move", **place(15, 9, from_session=2)))
    assert times(moved) == [at(1, 9), at(15, 9), at(22, 9), at(29, 9)]
    assert [each["appointment"]["id"] for each in moved["sessions"]] == [
        each["appointment"]["id"] for each in series["sessions"]
    ]
    told = "2. Tuesday 18 March 2053 at 9:00 am. It replaces the one on Tuesday 11 March"
    assert told in clinic.items("/messages")[-1]["text"]
    assert broken_rules(service) == []


def test_one_session_or_the_rest_is_cancelled_and_can_be_booked_again(clinic, ada):
    series = ok(clinic.try_series(ada, 1, 9, count=4))
    path, (_, second, third, _) = f"/series/{series['id']}", series["sessions"]
    clinic.cancel(second["id"], withdraw_referral=True)
    ok(clinic.try_moving(third["appointment"]["id"], 15, 11))
    assert times(clinic.get(path)) == [at(1, 9), None, at(15, 11), at(22, 9)]

    assert times(ok(clinic.post(f"{path}/cancel", from_session=2))) == [at(1, 9), None, None, None]
    assert "2 of your appointments have been cancelled" in clinic.items("/messages")[-1]["text"]
    again = ok(clinic.post(f"{path}/move", **place(29, 10, from_session=3)))
    assert times(again) == [at(1, 9), None, at(29, 10), at(36, 10)]
    assert clinic.items("/messages")[-1]["subject"] == "Your appointments are booked"
    ended = ok(clinic.post(f"{path}/cancel", withdraw_referral=True))
    assert {each["status"] for each in ended["sessions"]} == {"withdrawn"}
    assert refusal(clinic.post(f"{path}/cancel")) == (409, "cannot_change")
    assert {each["status"] for each in ok(clinic.post(f"{path}/reinstate"))["sessions"]} == {
        "waiting"
    }
    assert [each["kind"] for each in clinic.items("/messages")[-2:]] == ["cancelled", "reinstated"]


def test_sessions_stay_numbered_in_order_of_time(clinic, ada):
    series = ok(clinic.try_series(ada, 1, 9))
    ok(clinic.try_moving(series["sessions"][1]["appointment"]["id"], 22, 9))
    assert times(clinic.get("/series/1")) == [at(1, 9), at(15, 9), at(22, 9)]
    moved = ok(clinic.post("/series/1/move", **place(8, 9, from_session=3)))
    assert times(moved) == [at(1, 9), at(8, 9), at(15, 9)]


def test_a_hold_is_for_the_whole_series_and_a_closure_is_one_letter(clinic, ada, visitor):
    second = ok(clinic.try_series(ada, 1, 9))["sessions"][1]["id"]
    clinic.change(second, on_hold=True, hold_reason="Not ready")
    assert list(clinic.conflicts().values()) == [["on_hold"]] * 3
    clinic.add("/closures", department_id=1, reason="Leave", displace=True, **window(7, 0, 240))
    [_, letter] = clinic.items("/messages")
    assert ("2 of your appointments" in letter["text"], "first in line" in letter["text"]) == (
        True,
        False,
    )
    assert "still needs a time" in words(visitor.get(clinic.link(ada)))
    clinic.change(ada, on_hold=False)
    assert not [each for each in clinic.items("/referrals") if each["on_hold"]]


def test_calls_leave_every_session_alone_even_one_that_waits(clinic, ada):
    series = ok(clinic.try_series(ada, 8, 9))
    clinic.cancel(series["sessions"][1]["id"])
    ben = clinic.refer("Ben")
    assert clinic.invited(clinic.open_call()) == {ben}
    assert refusal(clinic.try_stating(ada)) == (409, "no_visit_to_place")


def test_one_link_shows_the_sessions_to_come_and_can_cancel_one(box, clinic, ada, visitor):
    series, link = ok(clinic.try_series(ada, 1, 9)), clinic.link(ada)
    box.now = at(2, 8)
    page = words(visitor.get(link))
    assert ("4 March" in page, "Cancel my appointment on Tuesday 18 March" in page) == (False, True)
    ok(clinic.as_patient(ada, "POST", f"/cancel?visit={series['sessions'][2]['id']}"))
    assert times(clinic.get(f"/series/{series['id']}")) == [at(1, 9), at(8, 9), None]


def test_only_the_first_session_counts_as_a_wait(box, clinic, ada):
    ok(clinic.try_series(ada, 1, 9))
    box.now = at(20, 8)
    [waits] = clinic.get("/reports/calls", department_id=clinic.department)["waits"]
    assert (waits["appointments"], waits["ninth_decile_days"]) == (1, 1)


def test_the_rest_is_first_offered_times_after_the_sessions_before_it(clinic, ada, console):
    ok(clinic.try_series(ada, 1, 9))
    offered = re.findall(
        r'name="start" value="1/([^"]+)"', console.get("/series/1/move?session=3").text
    )
    assert min(map(datetime.fromisoformat, offered)) > at(9, 0)
