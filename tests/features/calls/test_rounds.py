import pytest

from slotcall.core.booking import letters
from slotcall.features.calls import solving
from tests.engines.calls import paper
from tests.support.clinic import Clinic, at, ok, refusal, window

TUESDAY = window(1, 9, 9.5)


@pytest.fixture
def contest(clinic):
    """Routine Ada and urgent Ben, both booked weeks away, ask for one slot."""
    clinic.open_hours(1, 9, 9.5)
    ada, ben = clinic.booked_patient("Ada", 20, 9), clinic.booked_patient("Ben", 21, 9, priority=3)
    call = clinic.open_call()
    clinic.bid(ada, TUESDAY)
    clinic.bid(ben, TUESDAY)
    return call, ada, ben


def while_solving(monkeypatch, *changes):
    """Make one change to the calendar after each solve, before its result is applied."""
    pending, solve = list(changes), solving.solve

    def solve_then_change(snapshot):
        result = solve(snapshot)
        if pending:
            pending.pop(0)()
        return result

    monkeypatch.setattr(solving, "solve", solve_then_change)


def test_the_papers_example_gives_table_ix(clinic, box):
    box.now = at(-1, 8)
    ok(clinic.patch(f"/departments/{clinic.department}", slot_minutes=60))
    for day, first, hours in paper.BLOCKS:
        clinic.open_hours(day, first, first + hours)
    referrals = {
        name: clinic.booked_patient(name, *original, priority, 60 * hours)
        for name, (priority, hours, _, original) in paper.BIDDERS.items()
    }
    call = clinic.open_call(closes_at=at(-1, 18).isoformat(), method="gra")
    for name, (_, _, ranked, _) in paper.BIDDERS.items():
        clinic.bid(referrals[name], *(paper.windows()[block] for block in ranked))
    assert clinic.close(call)["result"]["score"] == 26
    assert {name: clinic.time_of(each) for name, each in referrals.items()} == paper.TABLE_IX
    assert (at(17, 8), at(17, 11)) in clinic.blocks()


def test_the_urgent_patient_moves_and_the_other_keeps_their_appointment(clinic, contest):
    call, ada, ben = contest
    appointment = clinic.appointment_of(ben)["id"]
    clinic.close(call)
    assert (clinic.time_of(ada), clinic.time_of(ben)) == (at(20, 9), at(1, 9))
    assert clinic.appointment_of(ben)["id"] == appointment
    assert clinic.verdicts(call) == {ada: "outbid", ben: "moved"}
    assert clinic.blocks() == [(at(21, 9), at(21, 9.5))]


def test_every_bidder_is_told_once(clinic, contest):
    call, ada, ben = contest
    clinic.close(call)
    [unmoved], [moved] = clinic.messages_to(ada)[2:], clinic.messages_to(ben)[2:]
    assert "still on Sunday 23 March 2053 at 9:00 am" in unmoved["text"]
    assert "now on Tuesday 4 March 2053 at 9:00 am" in moved["text"]


def test_between_equals_the_longer_wait_wins(clinic):
    clinic.open_hours(1, 9, 9.5)
    recent, patient = clinic.refer("Ada"), clinic.refer("Ben", referred_on="2053-01-01")
    call = clinic.open_call()
    clinic.bid(recent, TUESDAY)
    clinic.bid(patient, TUESDAY)
    clinic.close(call)
    assert clinic.verdicts(call) == {recent: "outbid", patient: "booked"}


def test_a_call_closes_at_its_deadline_and_only_once(clinic, box, contest):
    call, _, ben = contest
    box.tick("deadlines")
    assert clinic.get(f"/calls/{call}")["status"] == "open"
    box.now = at(0, 18)
    box.tick("deadlines")
    box.tick("deadlines")
    assert clinic.time_of(ben) == at(1, 9)
    assert refusal(clinic.post(f"/calls/{call}/close")) == (409, "already_ended")
    assert len(clinic.items("/audit", search="call.applied")) == 1


def test_a_slot_booked_while_the_call_was_open_is_not_given_again(clinic, contest):
    call, ada, ben = contest
    clinic.book(clinic.refer("Walkin"), 1, 9)
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "no_fit", ben: "no_fit"}


def test_a_slot_freed_while_the_call_was_open_is_used(clinic):
    clinic.open_hours(1, 9, 9.5)
    leaving = clinic.appointment_of(clinic.booked_patient("Leaving", 1, 9.5))
    ada, ben = clinic.refer("Ada"), clinic.refer("Ben")
    call = clinic.open_call()
    clinic.bid(ada, window(1, 9, 12))
    clinic.bid(ben, window(1, 9, 12))
    ok(clinic.post(f"/appointments/{leaving['id']}/cancel"))
    clinic.close(call)
    assert {clinic.time_of(ada), clinic.time_of(ben)} == {at(1, 9), at(1, 9.5)}


def test_a_patient_whom_staff_brought_forward_is_not_moved_back(clinic, contest):
    call, ada, ben = contest
    clinic.open_hours(1, 8, 8.5)
    ok(clinic.try_moving(clinic.appointment_of(ben)["id"], 1, 8))
    clinic.close(call)
    assert (clinic.time_of(ben), clinic.time_of(ada)) == (at(1, 8), at(1, 9))


def test_a_withdrawn_referral_is_not_booked(clinic, contest):
    call, ada, ben = contest
    cancel = f"/appointments/{clinic.appointment_of(ben)['id']}/cancel"
    ok(clinic.post(cancel, withdraw_referral=True))
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "moved", ben: "withdrawn"}


def test_a_round_avoids_a_visit_booked_elsewhere_after_the_answer(clinic, contest):
    call, ada, ben = contest
    patient = clinic.get(f"/referrals/{ben}")["patient_id"]
    Clinic(clinic.client, "Lab").booked_patient(patient, 1, 9)
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "moved", ben: "no_fit"}


@pytest.mark.parametrize("method", ["optimal", "gra"])
def test_two_referrals_of_one_patient_never_overlap(clinic, method):
    clinic.open_hours(1, 9, 10)
    clinic.open_hours(1, 9, 10, clinic.add_resource("MRI 2"))
    ada = clinic.add_patient("Ada")
    knee, head = clinic.refer(ada), clinic.refer(ada, priority=2)
    call = clinic.open_call(method=method)
    for referral in (knee, head):
        clinic.bid(referral, TUESDAY, window(1, 9.5, 10))
    clinic.close(call)
    assert (clinic.time_of(head), clinic.time_of(knee)) == (at(1, 9), at(1, 9.5))


def test_a_late_round_gives_no_time_that_has_passed(clinic, box, contest):
    call, ada, ben = contest
    box.now = at(1, 9.1)
    box.tick("deadlines")
    assert clinic.verdicts(call) == {ada: "no_fit", ben: "no_fit"}


def test_a_change_during_the_solve_makes_it_solve_again(clinic, contest, monkeypatch):
    call, ada, ben = contest
    while_solving(monkeypatch, lambda: ok(clinic.patch(f"/referrals/{ada}", priority=5)))
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "moved", ben: "outbid"}


def test_a_calendar_that_keeps_changing_does_not_starve_the_round(clinic, contest, monkeypatch):
    call, ada, ben = contest
    changes = [lambda p=p: ok(clinic.patch(f"/referrals/{ada}", priority=p)) for p in (2, 1, 5)]
    while_solving(monkeypatch, *changes)
    clinic.close(call)
    assert clinic.verdicts(call) == {ada: "moved", ben: "outbid"}


def test_a_call_cancelled_during_the_solve_moves_nobody(clinic, contest, monkeypatch):
    call, _, ben = contest
    while_solving(monkeypatch, lambda: ok(clinic.post(f"/calls/{call}/cancel")))
    assert clinic.finished(clinic.add(f"/calls/{call}/close"))["status"] == "cancelled"
    assert clinic.time_of(ben) == at(21, 9)
    assert "take back the times" in clinic.messages_to(ben)[-1]["text"]


def test_a_round_that_fails_halfway_changes_nothing_and_can_be_run_again(
    clinic, contest, console_as, monkeypatch
):
    call, _, ben = contest
    before = clinic.items("/slots"), clinic.items("/appointments"), clinic.items("/messages")
    with monkeypatch.context() as patch:
        patch.setattr(letters, "send_placed", lambda *_: 1 / 0)
        job = clinic.finished(clinic.add(f"/calls/{call}/close"))
    assert job["status"] == "failed"
    assert "ZeroDivisionError" in job["error"]
    assert (
        clinic.items("/slots"),
        clinic.items("/appointments"),
        clinic.items("/messages"),
    ) == before
    console = console_as("scheduler")
    assert "failed" in console.get("/").text
    assert "Share out the times again" in console.get(f"/calls/{call}").text
    clinic.close(call)
    assert clinic.time_of(ben) == at(1, 9)
