"""A referral's limits bind invitations, answers, standing availability, chains and swaps."""

import pytest

from tests.support.clinic import at, broken_rules, date_of, ok, refusal, span_of, start_of, window


@pytest.fixture(autouse=True)
def _no_rule_is_broken_in_the_end(service):
    yield
    assert broken_rules(service) == []


def test_nobody_is_invited_for_time_that_they_cannot_use(clinic):
    other, cardiac = clinic.add_resource("MRI 2"), clinic.add_type("Cardiac")
    kept = {"weekday": 1, "start": "09:00", "end": "09:30", "visit_type_ids": [cardiac]}
    clinic.set_hours([kept], weeks_ahead=1)
    cardiac = {"visit_type_id": cardiac}
    clinic.refer("Untyped"), clinic.refer("Held", on_hold=True, **cardiac)
    clinic.refer("Early", not_before=date_of(2), **cardiac)
    clinic.refer("Named", resource_ids=[other], **cardiac)
    clinic.change(clinic.booked_patient("Fixed", 30, 9), movable=False, **cardiac)
    first_time = clinic.refer("First", movable=False, **cardiac)
    assert clinic.invited(clinic.open_call()) == {first_time}


def test_a_type_that_calls_may_not_move_is_left_where_it_is(clinic):
    fixed = clinic.add_type("Review", movable=False)
    clinic.change(clinic.booked_patient("Ada", 9, 9), visit_type_id=fixed)
    clinic.open_hours(1, 9, 10)
    assert refusal(clinic.try_opening_call()) == (409, "nobody_to_invite")


def test_a_patient_is_shown_no_half_day_in_which_nothing_could_do_their_visit(clinic):
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(1, 9, 10, other), clinic.open_hours(3, 9, 10, other)
    clinic.open_hours(4, 9, 10, other), clinic.open_hours(5, 9, 10)
    clinic.book(clinic.refer("Ben", minutes=60), 4, 9, other)
    ada = clinic.refer("Ada", resource_ids=[other], not_before=date_of(2))
    clinic.open_call()
    call = clinic.me(ada)["call"]
    assert list(map(start_of, call["times"])) == [at(3, 9)]
    assert list(map(start_of, call["other_times"])) == [at(3, 9), at(4, 9)]
    for day in (1, 5):
        assert refusal(clinic.try_bidding(ada, window(day, 9, 10))) == (422, "choice_does_not_fit")


@pytest.mark.parametrize("by", ["answer", "availability", "approval"])
@pytest.mark.parametrize(
    "limit",
    [{"on_hold": True}, {"movable": False}, {"not_before": date_of(5)}, {"resource_ids": [2]}],
    ids=str,
)
def test_a_limit_binds_when_the_round_is_applied_whenever_consent_was_given(clinic, by, limit):
    other = clinic.add_resource("MRI 2")
    clinic.open_hours(1, 9, 10), clinic.open_hours(9, 9, 10, other)
    clinic.book(ada := clinic.refer("Ada", minutes=60), 9, 9, other)
    clinic.set_rules(needs_approval=by == "approval")
    call = clinic.open_call()
    clinic.state(ada) if by == "availability" else clinic.bid(ada, window(1, 9, 10))
    if by == "approval":
        proposal = clinic.close(call)["result"]["preview_id"]
        clinic.change(ada, **limit)
        refused = clinic.post(f"/calls/{call}/approve", preview_id=proposal)
        assert refusal(refused) == (409, "proposal_outdated")
    else:
        clinic.change(ada, **limit)
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.get(f"/calls/{call}")["status"]) == (at(9, 9), "applied")


def test_a_bidder_who_is_put_on_hold_is_no_longer_promised_a_share(clinic, visitor):
    clinic.open_hours(1, 9, 10)
    ada = clinic.refer("Ada")
    clinic.open_call()
    clinic.bid(ada, window(1, 9, 10))
    clinic.change(ada, on_hold=True)
    page = visitor.get(clinic.link(ada)).text
    assert ("cannot offer you a new time" in page, "We share out" in page) == (True, False)


def test_a_swap_that_would_put_one_of_two_on_the_wrong_scanner_is_not_made(clinic):
    other = clinic.add_resource("MRI 2")
    ada = clinic.booked_patient("Ada", 3, 9)
    clinic.open_hours(4, 9, 9.5, other), clinic.open_hours(1, 15, 16)
    clinic.book(ben := clinic.refer("Ben"), 4, 9, other)
    call = clinic.open_call()
    clinic.bid(ada, window(4, 9, 9.5)), clinic.bid(ben, window(3, 9, 9.5))
    clinic.change(ben, resource_ids=[other])
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "no_fit", ben: "no_fit"}


@pytest.mark.parametrize("vacated", ["dropped", "kept", "reserved", "ordinary"])
def test_a_chain_passes_on_only_time_that_the_next_patient_may_have(clinic, vacated):
    cardiac = clinic.add_type("Cardiac")
    friday = {"weekday": 4, "start": "09:00", "end": "09:30"}
    clinic.set_hours([friday], weeks_ahead=1)
    clinic.book(ada := clinic.refer("Ada", visit_type_id=cardiac), 4, 9)
    clinic.open_hours(1, 9, 9.5)
    ben, call = clinic.refer("Ben"), clinic.open_call()
    clinic.bid(ada, window(1, 9, 9.5)), clinic.bid(ben, window(4, 9, 9.5))
    terms = {"kept": {"visit_type_ids": [cardiac]}, "reserved": {"inpatients": True}}
    clinic.set_hours([friday | terms.get(vacated, {})] * (vacated != "dropped"), weeks_ahead=1)
    clinic.close(call)
    assert clinic.time_of(ada) == at(1, 9)
    assert clinic.time_of(ben) == (at(4, 9) if vacated == "ordinary" else None)


@pytest.mark.parametrize("approved", [False, True])
def test_a_round_keeps_the_time_afterwards_which_need_not_lie_in_the_answer(clinic, approved):
    clinic.set_rules(needs_approval=approved)
    clinic.open_hours(1, 9, 10.5)
    contrast = clinic.add_type("Contrast", after_minutes=30)
    ada, ben = clinic.refer("Ada", 3, visit_type_id=contrast), clinic.refer("Ben")
    call = clinic.open_call()
    assert list(map(span_of, clinic.me(ada)["call"]["times"])) == [(at(1, 9), at(1, 10))]
    clinic.bid(ada, window(1, 9, 9.5)), clinic.bid(ben, window(1, 9.5, 10), window(1, 10, 10.5))
    result = clinic.close(call)["result"]
    if approved:
        ok(clinic.post(f"/calls/{call}/approve", preview_id=result["preview_id"]))
    assert span_of(clinic.appointment_of(ada)) == (at(1, 9), at(1, 9.5))
    assert clinic.time_of(ben) == at(1, 10)


@pytest.mark.parametrize("how", ["cancelled", "moved"])
def test_an_answer_does_not_give_back_a_time_that_was_given_up_since(clinic, how):
    clinic.open_hours(1, 9, 9.5), clinic.open_hours(20, 9, 9.5)
    ada, call = clinic.refer("Ada"), clinic.open_call()
    clinic.bid(ada, window(1, 9, 9.5))
    booked = clinic.book(ada, 1, 9)
    clinic.cancel(ada) if how == "cancelled" else ok(clinic.try_moving(booked, 20, 9))
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "no_fit"}

    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 9.5))  # Now she asks for it.
    clinic.close(call)
    assert clinic.time_of(ada) == at(1, 9)


def test_a_displaced_patient_may_have_the_same_time_on_another_scanner(clinic):
    ada, other = clinic.booked_patient("Ada", 1, 9), clinic.add_resource("MRI 2")
    ok(clinic.patch(f"/resources/{clinic.scanner}", active=False, displace=True))
    clinic.open_hours(1, 9, 9.5, other)
    clinic.state(ada)
    clinic.close(clinic.open_call())
    assert clinic.time_of(ada) == at(1, 9)


def test_approval_gives_an_outcome_to_a_bidder_who_was_left_out_and_no_longer_is(clinic):
    clinic.set_rules(needs_approval=True)
    clinic.open_hours(1, 9, 10)
    ada, ben, call = clinic.refer("Ada"), clinic.refer("Ben"), clinic.open_call()
    clinic.bid(ada, window(1, 9, 10)), clinic.bid(ben, window(1, 9, 10))
    clinic.change(ben, on_hold=True)
    proposal = clinic.close(call)["result"]["preview_id"]
    clinic.change(ben, on_hold=False)
    ok(clinic.post(f"/calls/{call}/approve", preview_id=proposal))
    assert clinic.verdicts(call) == {ada: "booked", ben: "on_hold"}
    assert "You keep your place" in clinic.messages_to(ben)[-1]["text"]
