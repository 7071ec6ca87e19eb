import pytest

from tests.support.clinic import at, ok, refusal, window
from tests.support.pages import as_drawn, words


@pytest.fixture
def chain(clinic):
    """Ada would move to the free Tuesday, and Ben into her Wednesday."""
    clinic.open_hours(1, 9, 9.5)
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.refer("Ben")
    call = clinic.open_call()
    clinic.bid(ada, window(1, 8, 12))
    clinic.bid(ben, window(2, 8, 12))
    return call, ada, ben


@pytest.fixture
def proposal(clinic, chain):
    clinic.set_rules(needs_approval=True)
    return clinic.close(chain[0])["result"]["preview_id"]


def state(clinic):
    return clinic.items("/slots"), clinic.items("/appointments"), clinic.items("/messages")


def approve(clinic, call, preview):
    return clinic.post(f"/calls/{call}/approve", preview_id=preview)


def test_a_preview_shows_both_methods_and_changes_nothing(clinic, chain, console_as):
    call, *_ = chain
    before = state(clinic)
    assert clinic.finished(clinic.add(f"/calls/{call}/preview"))["status"] == "succeeded"
    preview = clinic.get(f"/calls/{call}/preview")
    figures = [(each["method"], each["placed"], each["days_gained"]) for each in preview["trials"]]
    assert figures == [("optimal", 2, 1), ("gra", 1, 1)]
    assert (
        "none of their times was free" in console_as("read-only").get(f"/calls/{call}/preview").text
    )
    assert (state(clinic), clinic.get(f"/calls/{call}")["status"]) == (before, "open")
    assert refusal(approve(clinic, call, preview["id"])) == (409, "nothing_to_approve")


def test_nothing_applies_until_it_is_approved_and_then_only_once(clinic, chain, proposal):
    call, ada, ben = chain
    assert clinic.get(f"/calls/{call}")["awaits_approval"]
    assert (clinic.time_of(ada), clinic.me(ben)["call"]["outcome"]) == (at(2, 9), None)
    assert ok(approve(clinic, call, proposal))["status"] == "applied"
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(1, 9), at(2, 9))
    assert refusal(approve(clinic, call, proposal)) == (409, "nothing_to_approve")


def test_a_change_that_does_not_touch_the_result_does_not_block_it(clinic, box, chain, proposal):
    clinic.open_hours(4, 9, 10)
    clinic.state(clinic.refer("Late", priority=3))
    box.now = at(0, 20)
    ok(approve(clinic, chain[0], proposal))
    assert clinic.time_of(chain[2]) == at(2, 9)


@pytest.mark.parametrize("change", ["slot taken", "left", "priority", "passed"])
def test_a_result_that_no_longer_holds_is_not_applied(clinic, box, chain, proposal, change):
    call, ada, ben = chain
    if change == "slot taken":
        clinic.book(clinic.refer("Walkin"), 1, 9)
    elif change == "left":
        ok(clinic.as_patient(ben, "POST", "/leave"))
    elif change == "priority":
        ok(clinic.patch(f"/referrals/{ada}", priority=2))
    else:
        box.now = at(1, 9.1)
    before = state(clinic)
    assert refusal(approve(clinic, call, proposal)) == (409, "proposal_outdated")
    assert state(clinic) == before


def test_an_outdated_page_leads_to_a_new_result_to_check(clinic, chain, proposal, console_as):
    call, ada, ben = chain
    console = console_as("scheduler")
    stale = as_drawn(console.get(f"/calls/{call}/preview"))
    ok(clinic.as_patient(ben, "POST", "/leave"))
    assert "the result is worked out again" in words(
        console.post(f"/calls/{call}/approve", data=stale)
    )
    again = console.post(f"/calls/{call}/approve", data=stale)
    assert (again.status_code, clinic.time_of(ada)) == (409, at(2, 9))
    console.post(f"/calls/{call}/approve", data=as_drawn(again))
    assert clinic.verdicts(call) == {ada: "moved", ben: "withdrawn"}


def test_a_rejected_result_moves_nobody(clinic, chain, proposal):
    call, ada, _ = chain
    ok(clinic.post(f"/calls/{call}/cancel"))
    assert refusal(approve(clinic, call, proposal)) == (409, "nothing_to_approve")
    assert clinic.time_of(ada) == at(2, 9)


def test_a_round_that_changes_nothing_needs_no_approval(clinic, chain):
    call, ada, _ = chain
    clinic.set_rules(needs_approval=True)
    ok(clinic.as_patient(ada, "POST", "/decline"))
    clinic.close(call)
    assert clinic.get(f"/calls/{call}")["status"] == "applied"
