import re

import pytest

from tests.support.clinic import at
from tests.support.pages import as_drawn, words


@pytest.fixture
def link(clinic):
    """Nothing is free, and eight weeks of mornings are booked."""
    clinic.set_rules(rolling=True, batch_minutes=0)
    for week in range(8):
        clinic.booked_patient(f"P{week}", 7 * week + 3, 9)
    return clinic.link(clinic.refer("Ada"))


def review(visitor, link):
    times = re.findall(r'name="time" value="(.+?)"', visitor.get(f"{link}/choose").text)
    return as_drawn(visitor.get(f"{link}/order", params={"time": times[:2]}))


def test_times_that_are_not_free_are_shown_a_week_at_a_time(visitor, link):
    weeks = re.findall(
        r'<details class="card one-week"([^>]*)>', visitor.get(f"{link}/choose").text
    )
    assert ["open" in each for each in weeks] == [True] + [False] * 7


def test_keeping_is_never_assumed(visitor, link):
    reply = visitor.post(f"{link}/confirm", data=review(visitor, link))
    assert "Say whether we may keep these times" in words(reply)
    assert "We have your answer" not in words(visitor.get(link))


def test_a_page_left_open_for_days_is_accepted_and_its_times_can_be_ended(visitor, box, link):
    form = review(visitor, link)
    box.advance_to(at(4, 23))
    assert "We have your answer" in words(visitor.post(f"{link}/confirm", data=form | {"keep": 48}))
    box.advance_to(at(5, 12))
    home = words(visitor.get(link))
    assert re.search("Times that we keep for you.*13 March.*notice of at least 2 days", home)
    assert "sorry" not in home
    stopped = visitor.post(f"{link}/when/stop", data=as_drawn(visitor.get(f"{link}/when/stop")))
    assert "Times that we keep for you" not in words(stopped)
    assert "sorry" not in words(stopped)


def test_the_notice_holds_in_the_first_round_for_a_time_that_was_not_free(
    visitor, clinic, box, link
):
    form = review(visitor, link) | {"keep": 168}
    refused = visitor.post(f"{link}/confirm", data=form | {"time": form["time"][:1]})
    assert "All of these times are too soon for that notice" in words(refused)
    visitor.post(f"{link}/confirm", data=form)
    clinic.cancel(1, withdraw_referral=True)
    box.advance_to(at(0, 12))
    assert "Times that we keep for you" in words(visitor.get(link))


def test_a_free_time_that_is_ticked_is_given_although_later_ones_need_notice(
    visitor, clinic, box, link
):
    clinic.open_hours(1, 9, 9.5)
    visitor.post(f"{link}/confirm", data=review(visitor, link) | {"keep": 168})
    box.advance_to(at(0, 12))
    assert "Your appointment is booked" in words(visitor.get(link))
