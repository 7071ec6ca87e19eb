"""What becomes of an answer in a rolling department."""

from datetime import datetime, timedelta

import pytest

from slotcall.engines import calls as engine
from tests.support.clinic import at, broken_rules, ok, window


@pytest.fixture(autouse=True)
def _rolling(clinic, service):
    clinic.set_rules(rolling=True, batch_minutes=0)
    yield
    assert broken_rules(service) == []


@pytest.fixture
def leaving(clinic):
    return clinic.booked_patient("Leaving", 9, 9)


def test_a_late_answer_joins_the_next_round(clinic, box):
    ada = clinic.refer("Ada")
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 22))
    clinic.bid(ada, window(9, 9, 9.5))
    box.advance_to(at(1, 8.1))
    assert clinic.written("booked") == [(at(1, 8), ada)]


def test_a_kept_answer_wins_days_later_and_is_then_used_up(clinic, box, leaving):
    ada, sooner = clinic.refer("Ada"), clinic.booked_patient("Sooner", 7, 9)
    clinic.bid(ada, window(9, 9, 9.5), window(7, 9, 9.5), keep=True)
    box.advance_to(at(3, 11))
    assert len(clinic.me(ada)["kept"]["choices"]) == 2
    for referral, hour in ((leaving, 12), (sooner, 16)):
        clinic.cancel(referral, withdraw_referral=True)
        box.advance_to(at(3, hour))
    assert (clinic.time_of(ada), clinic.me(ada)["kept"]) == (at(9, 9), None)
    assert clinic.written("not_placed") == []


def test_an_answer_for_one_round_is_no_consent_to_a_later_one(clinic, box, leaving):
    ada = clinic.refer("Ada")
    clinic.bid(ada, window(9, 9, 9.5))
    box.advance_to(at(0, 13))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(0, 19))
    assert clinic.time_of(ada) is None


@pytest.mark.slow
def test_a_kept_answer_gets_the_notice_that_it_asked_for(clinic, box, leaving):
    slow, quick = clinic.refer("Slow", priority=9), clinic.refer("Quick")
    clinic.bid(slow, window(9, 9, 9.5), keep=True, notice_hours=48)
    clinic.bid(quick, window(9, 9, 9.5), keep=True, notice_hours=3)
    box.advance_to(at(8, 9))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(8, 12))
    assert (clinic.time_of(slow), clinic.time_of(quick)) == (None, at(9, 9))


@pytest.mark.parametrize(("method", "path"), [("DELETE", "/bid"), ("POST", "/decline")])
def test_a_kept_answer_can_be_ended_at_any_time(clinic, box, leaving, method, path):
    ada = clinic.refer("Ada")
    clinic.bid(ada, window(9, 9, 9.5), keep=True)
    box.advance_to(at(2, 3))
    ok(clinic.as_patient(ada, method, path))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(3, 12))
    assert (clinic.time_of(ada), clinic.me(ada)["kept"]) == (None, None)


@pytest.mark.parametrize("keep", [True, False])
@pytest.mark.parametrize("by_staff", [True, False])
def test_ending_kept_times_ends_a_kept_answer_before_its_first_round(clinic, box, keep, by_staff):
    ada = clinic.refer("Ada")
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.5))
    clinic.bid(ada, window(9, 9, 9.5), keep=keep)
    if by_staff:
        clinic.delete(f"/referrals/{ada}/availability")
    else:
        clinic.as_patient(ada, "DELETE", "/availability")
    box.advance_to(at(0, 12))
    assert clinic.time_of(ada) == (None if keep else at(9, 9))


@pytest.mark.parametrize("by_staff", [True, False])
def test_a_patient_hears_when_kept_times_end_without_winning(clinic, box, leaving, by_staff):
    ada = clinic.refer("Ada")
    clinic.bid(ada, window(9, 9, 9.5), keep=True)
    if by_staff:
        clinic.open_hours(15, 9, 9.5)
        clinic.book(ada, 15, 9)
    else:
        clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(0, 12))
    [booked] = clinic.messages_to(ada)
    assert (booked["kind"], "We no longer keep" in booked["text"]) == ("booked", by_staff)
    assert ("give them again" in booked["text"]) == by_staff
    assert "We no longer keep" not in clinic.messages_to(leaving)[0]["text"]


def test_bad_news_comes_at_most_once_a_week(clinic, box, leaving):
    ada = clinic.refer("Ada")
    for day in range(3):
        clinic.bid(ada, window(9, 9, 9.5))
        box.advance_to(at(day + 1, 9))
    assert len(clinic.written("not_placed", ada)) == 1


def test_one_cancellation_moves_a_chain_of_kept_answers(clinic, box, leaving):
    ada, ben = clinic.booked_patient("Ada", 20, 9), clinic.refer("Ben")
    clinic.bid(ada, window(9, 9, 9.5), keep=True)
    clinic.bid(ben, window(20, 9, 9.5), keep=True)
    box.advance_to(at(1, 9))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(1, 9.1))
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(9, 9), at(20, 9))


def test_the_soonest_time_is_filled_whatever_the_order_of_the_choices(clinic, box):
    ada = clinic.refer("Ada")
    for day in (2, 9):
        clinic.open_hours(day, 9, 9.5)
    clinic.bid(ada, window(9, 9, 9.5), window(2, 9, 9.5))
    box.advance_to(at(0, 10.1))
    assert clinic.time_of(ada) == at(2, 9)


def test_nobody_is_asked_or_moved_for_a_trifle(clinic, box):
    ada = clinic.booked_patient("Ada", 9, 11)
    clinic.state(ada)
    clinic.booked_patient("Ben", 9, 15)
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(1, 12))
    assert (clinic.time_of(ada), clinic.asked()) == (at(9, 11), [])


@pytest.mark.parametrize(("strict", "winner"), [(False, "far"), (True, "urgent")])
def test_priority_times_days_decides_unless_priority_is_strict(clinic, box, strict, winner):
    clinic.set_rules(strict_priority=strict)
    people = {
        "urgent": clinic.booked_patient("Urgent", 12, 9, priority=2),
        "far": clinic.booked_patient("Far", 40, 9),
    }
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.5))
    for referral in people.values():
        clinic.bid(referral, window(9, 9, 9.5))
    call = clinic.me(people["far"])["call"]["id"]
    box.advance_to(at(0, 10.05))
    assert clinic.time_of(people.pop(winner)) == at(9, 9)
    [loser] = [each for each in clinic.items(f"/calls/{call}/outcomes") if not each["placed_at"]]
    assert loser["lost_to"] == ("more_urgent" if strict else "less_urgent")
    replayed = engine.solve(engine.CallProblem.model_validate(clinic.get(f"/calls/{call}/input")))
    assert [each.patient for each in replayed.unassigned] == [str(loser["referral_id"])]


def test_with_approval_nothing_moves_and_news_approved_at_night_waits(clinic, box):
    clinic.set_rules(needs_approval=True)
    ada = clinic.refer("Ada")
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 9))
    call = clinic.bid(ada, window(9, 9, 9.5))["call"]["id"]
    box.advance_to(at(0, 23))
    assert clinic.time_of(ada) is None
    preview = clinic.get(f"/calls/{call}/preview")["id"]
    ok(clinic.post(f"/calls/{call}/approve", preview_id=preview))
    box.advance_to(at(1, 7.9))
    assert (clinic.time_of(ada), clinic.messages_to(ada)[-1]["status"]) == (at(9, 9), "pending")
    box.advance_to(at(1, 8.1))
    assert clinic.messages_to(ada)[-1]["status"] != "pending"


def test_a_result_that_nobody_approves_takes_in_new_answers_and_lapses(clinic, box):
    clinic.set_rules(needs_approval=True)
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    for referral, day in ((ada, 2), (ben, 9)):
        clinic.open_hours(day, 9, 9.5)
        clinic.bid(referral, window(day, 9, 9.5))
        box.advance_to(box.now + timedelta(hours=4.5))

    def proposed():
        [call] = clinic.items("/calls", status="closed")
        results = clinic.get(f"/calls/{call['id']}/preview")["trials"][0]["outcomes"]
        return {each["referral_id"] for each in results if each["placed_at"]}

    assert proposed() == {ada, ben}
    box.advance_to(at(2, 9))
    assert (proposed(), clinic.written("not_placed")) == ({ben}, [])


def test_a_call_opened_by_hand_does_not_take_the_time_that_an_answer_waits_for(clinic, box):
    ada = clinic.refer("Ada")
    clinic.open_hours(9, 9, 9.5)
    box.advance_to(at(0, 8.5))
    clinic.bid(ada, window(9, 9, 9.5))
    box.advance_to(at(0, 9))
    clinic.open_call()
    box.advance_to(at(0, 10.1))
    assert (clinic.time_of(ada), clinic.written("not_placed")) == (at(9, 9), [])


def test_a_time_from_staff_ends_an_answer_that_awaits_its_round(clinic, box):
    ada = clinic.refer("Ada")
    for day in (9, 15):
        clinic.open_hours(day, 9, 9.5)
    box.advance_to(at(0, 8.5))
    clinic.bid(ada, window(9, 9, 9.5))
    clinic.book(ada, 15, 9)
    assert clinic.me(ada)["call"]["answer"] == "none"
    box.advance_to(at(0, 13))
    assert (clinic.time_of(ada), clinic.written("not_placed")) == (at(15, 9), [])


def test_a_bid_to_a_call_opened_by_hand_can_be_kept_too(clinic, box, leaving):
    clinic.set_rules(rolling=False)
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben", priority=3)
    clinic.open_hours(5, 9, 9.5)
    call = clinic.open_call()
    clinic.bid(ben, window(5, 9, 9.5))
    clinic.bid(ada, window(5, 9, 9.5), window(9, 9, 9.5), keep=True)
    clinic.close(call)
    clinic.cancel(leaving, withdraw_referral=True)
    clinic.close(clinic.open_call())
    assert (clinic.time_of(ada), clinic.written("not_placed")) == (at(9, 9), [])


@pytest.mark.parametrize("hour", [15.67, 19.5, 23, 27])
def test_a_triggered_call_closes_by_day_with_time_to_travel(clinic, box, hour):
    clinic.set_rules(rolling=False, on_cancellation=True)
    clinic.refer("Ada")
    leaving = clinic.booked_patient("Leaving", 1, 14)
    box.advance_to(at(0, hour))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(box.now + timedelta(minutes=1))
    closes_at = datetime.fromisoformat(clinic.items("/calls")[-1]["closes_at"])
    assert at(0, hour) < closes_at <= at(0, 20) or at(1, 8) <= closes_at <= at(1, 12)


def cancel_at_night(clinic, box):
    clinic.set_rules(rolling=False, on_cancellation=True)
    leaving = clinic.booked_patient("Leaving", 9, 9)
    box.advance_to(at(0, 23))
    clinic.cancel(leaving, withdraw_referral=True)
    box.advance_to(at(1, 6))


def sent(clinic, referral):
    """The kinds of message that went, and when."""
    gone = [each for each in clinic.messages_to(referral) if each["sent_at"]]
    return [(each["kind"], datetime.fromisoformat(each["sent_at"])) for each in gone]


@pytest.mark.parametrize("kind", ["invitation", "booked"])
def test_what_a_triggered_call_says_at_night_waits_for_the_morning(clinic, box, kind):
    ada = clinic.refer("Ada")
    if kind == "booked":
        clinic.state(ada)
    cancel_at_night(clinic, box)
    box.advance_to(at(1, 9))
    assert sent(clinic, ada) == [(kind, at(1, 8))]


OVERNIGHT = {
    "booked": lambda clinic, ada: clinic.book(ada, 9, 9),
    "taken": lambda clinic, ada: clinic.book(clinic.refer("Ben"), 9, 9),
    "withdrawn": lambda clinic, ada: ok(clinic.post(f"/referrals/{ada}/withdraw")),
    "answered": lambda clinic, ada: clinic.bid(ada, window(9, 9, 9.5)),
    "weekly": lambda clinic, ada: clinic.state(ada),
    "cancelled": lambda clinic, ada: ok(
        clinic.post(f"/calls/{clinic.me(ada)['call']['id']}/cancel")
    ),
}


@pytest.mark.parametrize("change", OVERNIGHT)
def test_nobody_is_asked_in_the_morning_whom_the_night_has_overtaken(clinic, box, change):
    ada = clinic.refer("Ada")
    cancel_at_night(clinic, box)
    OVERNIGHT[change](clinic, ada)
    box.advance_to(at(1, 8.5))
    assert clinic.asked() == []


def test_bad_news_that_waits_for_the_morning_is_dropped_if_staff_give_a_time(clinic, box, leaving):
    ada = clinic.refer("Ada")
    box.advance_to(at(0, 23))
    call = clinic.bid(ada, window(9, 9, 9.5))["call"]["id"]
    clinic.close(call)
    clinic.open_hours(15, 9, 9.5)
    clinic.book(ada, 15, 9)
    box.advance_to(at(1, 9))
    statuses = {each["kind"]: each["status"] for each in clinic.messages_to(ada)}
    assert statuses == {"not_placed": "dropped", "booked": "sent"}


def test_news_that_waits_for_the_morning_does_not_arrive_after_newer_news(clinic, box):
    ada = clinic.refer("Ada")
    clinic.state(ada)
    cancel_at_night(clinic, box)
    clinic.cancel(ada, withdraw_referral=True)
    box.advance_to(at(1, 9))
    assert sent(clinic, ada) == [("cancelled", at(1, 6))]
