import json

import pytest

from slotcall.engines import calls as engine
from slotcall.engines.calls import market
from tests.support.clinic import at, ok, refusal, span_of, window
from tests.support.installation import slotcall


def morning(day):
    return window(day, 8, 12)


@pytest.fixture
def chain(clinic):
    """Tuesday is free. Ada holds Wednesday and Ben Thursday, and Cy is waiting."""
    clinic.open_hours(1, 9, 9.5)
    ada, ben = clinic.booked_patient("Ada", 2, 9), clinic.booked_patient("Ben", 3, 9)
    return ada, ben, clinic.refer("Cy")


def answered(clinic, *referrals):
    call = clinic.open_call()
    for day, referral in enumerate(referrals, 1):
        clinic.bid(referral, morning(day))
    return call


def test_a_chain_is_settled_in_one_round(clinic, chain, console_as):
    call = answered(clinic, *chain)
    clinic.close(call)
    assert list(map(clinic.time_of, chain)) == [at(1, 9), at(2, 9), at(3, 9)]
    assert clinic.blocks() == []
    assert "freed by Ada" in console_as("read-only").get(f"/calls/{call}").text


def test_nobody_gets_a_time_whose_holder_stays(clinic, chain):
    ada, ben, cy = chain
    call = answered(clinic, *chain)
    ok(clinic.as_patient(ada, "DELETE", "/bid"))
    clinic.close(call)
    assert list(map(clinic.time_of, chain)) == [at(2, 9), at(3, 9), None]
    assert clinic.verdicts(call) == {ben: "no_fit", cy: "no_fit"}


def test_a_patient_learns_nothing_of_who_holds_a_time(clinic, chain):
    ada, _, cy = chain
    call = clinic.open_call()
    before = clinic.me(cy)
    assert list(map(span_of, before["call"]["other_times"])) == [
        (at(day, 9), at(day, 9.5)) for day in (1, 2, 3)
    ]
    clinic.bid(ada, morning(1))
    assert clinic.me(cy) == before
    clinic.bid(cy, morning(2))
    clinic.close(call)
    told = str([clinic.me(cy), clinic.messages_to(cy)])
    assert clinic.time_of(cy) == at(2, 9)
    assert "Ada" not in told
    assert "lost_to" not in told


def test_two_patients_swap_if_one_asks_to_come_later(clinic, chain):
    ada, ben, _ = chain
    call = clinic.open_call()
    clinic.bid(ada, morning(3))
    clinic.bid(ben, morning(2))
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(3, 9), at(2, 9))


def test_a_wide_window_is_no_request_to_come_later(clinic, chain):
    ada, ben, cy = chain
    call = clinic.open_call()
    clinic.bid(ada, window(1, 0, 24 * 5))
    clinic.bid(ben, morning(2))
    clinic.book(cy, 1, 9)
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(2, 9), at(3, 9))


def test_a_department_can_forbid_coming_later(clinic, chain):
    clinic.set_rules(most_delay_days=0)
    clinic.open_call()
    assert refusal(clinic.try_bidding(chain[0], morning(3))) == (422, "choice_does_not_fit")


def test_without_chains_only_free_times_can_be_named(clinic, chain):
    clinic.set_rules(chains=False)
    clinic.open_call()
    assert clinic.me(chain[2])["call"]["other_times"] == []
    assert refusal(clinic.try_bidding(chain[2], morning(2))) == (422, "choice_does_not_fit")


def test_the_stored_input_replays_the_round(clinic, chain):
    clinic.set_rules(strict_priority=True)
    call = answered(clinic, *chain)
    assert clinic.client.get(f"/api/v1/calls/{call}/input").status_code == 404
    clinic.close(call)
    stored = json.dumps(clinic.get(f"/calls/{call}/input"))
    assert "Ada" not in stored
    replayed = json.loads(slotcall("solve", "call", "-", "--json", stdin=stored).stdout)
    assert {int(each["patient"]): span_of(each) for each in replayed["assignments"]} == {
        each: span_of(clinic.appointment_of(each)) for each in chain
    }


def test_a_round_too_large_for_the_engine_keeps_everyones_best_choices(clinic, monkeypatch):
    for day in range(1, 5):
        clinic.open_hours(day, 9, 10)
    ada = clinic.refer("Ada")
    call = clinic.open_call()
    clinic.bid(ada, *map(morning, (4, 3, 2, 1)))
    monkeypatch.setattr(market, "MOST_PLACEMENTS", 5)
    clinic.close(call)
    assert clinic.time_of(ada) == at(4, 9)
    assert len(engine.CallProblem(**clinic.get(f"/calls/{call}/input")).bids[0].choices) == 2
