import re

import pytest

from tests.support.clinic import at, ok, refusal, span_of, window
from tests.support.pages import as_drawn, words


@pytest.fixture
def ada(clinic):
    for day in (1, 2, 3):
        clinic.open_hours(day, 9, 9.5)
    referral = clinic.booked_patient("Ada", 20, 9)
    clinic.open_call()
    return referral


@pytest.fixture
def link(clinic, ada):
    return clinic.link(ada)


def times_on(reply):
    return re.findall(r'name="time" value="(.+?)"', reply.text)


def step(visitor, link, name, **fields):
    if name != "confirm":
        return visitor.get(f"{link}/{name}", params=fields)
    return visitor.post(f"{link}/confirm", data=as_drawn(visitor.get(f"{link}/decline")) | fields)


def test_nothing_changes_until_the_patient_confirms(visitor, clinic, link):
    before = clinic.items("/audit")
    assert visitor.head(link).is_success
    for name in ("", "/choose", "/confirm", "/decline", "/withdraw"):
        assert visitor.get(link + name).is_success
    times = times_on(visitor.get(f"{link}/choose"))
    assert step(visitor, link, "order", time=times).is_success
    assert step(visitor, link, "review", time=times).is_success
    assert clinic.items("/audit") == before


def test_changing_an_answer_keeps_its_order(visitor, clinic, ada, link):
    clinic.bid(ada, window(3, 9, 9.5), window(1, 9, 9.5))
    page = visitor.get(f"{link}/choose")
    tuesday, wednesday, thursday = times_on(page)
    assert page.text.count(" checked") == 2
    order = re.findall(r'name="order" value="(.+?)"', page.text)
    ranked = step(visitor, link, "order", time=times_on(page), order=order)
    assert times_on(ranked) == [thursday, tuesday, wednesday]


def test_confirming_after_the_close_says_so_kindly(visitor, clinic, box, ada, link):
    review = step(visitor, link, "review", time=times_on(visitor.get(f"{link}/choose")))
    box.now = at(0, 18)
    reply = visitor.post(f"{link}/confirm", data=as_drawn(review))
    assert reply.status_code == 409
    assert "The time to answer has ended" in words(reply)
    assert "Sunday 23 March 2053" in words(reply)


def test_a_time_taken_on_the_way_does_not_lose_the_answer(visitor, clinic, ada, link):
    times = times_on(visitor.get(f"{link}/choose"))[:3]
    clinic.book(clinic.refer("Ben"), 1, 9)
    page = words(step(visitor, link, "confirm", time=times))
    assert "Tuesday 4 March 2053 9:00 am Not free yet, so not a promise. Wednesday" in page
    assert page.count("Not free yet") == 1
    assert [span_of(each)[0] for each in clinic.me(ada)["call"]["choices"]] == [
        at(d, 9) for d in (1, 2, 3)
    ]


@pytest.mark.parametrize("time", ["nonsense", "inf_nan_", "1e18_1e19_", "2700000000_2700003600_"])
def test_a_mangled_choice_asks_again(visitor, clinic, ada, link, time):
    reply = step(visitor, link, "confirm", time=time)
    assert (reply.status_code, clinic.me(ada)["call"]["answer"]) == (422, "none")
    assert "Please choose again" in words(reply)


def test_a_form_without_its_token_is_refused(visitor, clinic, ada, link):
    assert visitor.post(f"{link}/decline").status_code == 403
    assert clinic.me(ada)["call"]["answer"] == "none"


def test_an_unknown_link_gets_a_kind_page(visitor, link):
    reply = visitor.get(link[:-3])
    assert reply.status_code == 404
    assert "this does not change your appointment" in words(reply)


def test_a_link_expires_a_month_after_the_appointment(visitor, box, link):
    box.now = at(49, 0)
    assert "Ada" in words(visitor.get(link))
    box.now = at(51, 0)
    reply = visitor.get(link)
    assert (reply.status_code, "Ada" in reply.text) == (410, False)
    headers = {"Authorization": f"Bearer {link.rpartition('/')[2]}"}
    assert refusal(visitor.get("/api/v1/me", headers=headers)) == (401, "expired_link")


def test_an_old_link_answers_a_new_call(visitor, clinic, ada, link):
    clinic.close(1)
    clinic.open_call()
    step(visitor, link, "confirm", time=times_on(visitor.get(f"{link}/choose")))
    assert clinic.get("/calls/2")["answers"]["bid"] == 1


def test_the_page_follows_the_answer_to_its_outcome_and_beyond(visitor, clinic, service, ada, link):
    clinic.bid(ada, window(1, 9, 9.5))
    wake, waiting = service.wake, []
    service.wake = waiting.append
    ok(clinic.post("/calls/1/close"))
    assert "We are sharing out the times" in words(visitor.get(link))
    wake(waiting.pop())
    assert "Your appointment has moved" in words(visitor.get(link))
    ok(clinic.try_moving(clinic.appointment_of(ada)["id"], 3, 9))
    page = words(visitor.get(link))
    assert "Thursday 6 March 2053" in page
    assert "one of the times you chose" not in page


def test_a_page_left_open_does_not_answer_the_next_call(visitor, clinic, ada, link):
    stale = as_drawn(visitor.get(f"{link}/decline"))
    ok(clinic.post("/calls/1/cancel"))
    clinic.open_call()
    assert "out of date" in words(visitor.post(f"{link}/decline", data=stale))
    assert clinic.me(ada)["call"]["answer"] == "none"


def test_a_move_stays_in_view_when_the_next_call_opens(visitor, clinic, ada, link):
    clinic.bid(ada, window(3, 9, 9.5))
    clinic.close(1)
    clinic.open_call()
    page = words(visitor.get(link))
    assert "even sooner" in page
    assert "It replaces your appointment on Sunday 23 March 2053" in page
