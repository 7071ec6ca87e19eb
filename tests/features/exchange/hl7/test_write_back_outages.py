"""The master is down, slow or does not answer."""

from slotcall.features.exchange.hl7 import master as connection
from tests.support.clinic import at, ok, refusal
from tests.support.hl7 import send
from tests.support.pages import submit, words
from tests.support.write_back import echo, go_down, move, settle, statuses, told


def test_a_busy_master_is_asked_again(box, clinic, master, ada):
    master.answers = ["AR", "AR"]
    ok(move(clinic, ada, 2, 9)), settle(box, 60)
    assert told(clinic, ada) == ["booked", "moved"]
    assert len({each.text for each in master.received[1:]}) == 1


def test_a_duplicate_booking_is_a_refusal_even_after_a_lost_answer(box, clinic, master, ada):
    master.answers = [None, "AE|Duplicate booking: the slot is held"]
    ok(move(clinic, ada, 2, 9)), settle(box, 5)
    assert [*master.diary.values()] == [("MRI 1", clinic.time_of(ada))] == [("MRI 1", at(9, 9))]


def test_while_the_master_is_down_changes_wait_and_staff_are_warned(
    box, clinic, master, ada, console_as
):
    admin = console_as("admin")
    go_down(box), ok(move(clinic, ada, 2, 9)), settle(box, 100)
    assert told(clinic, ada) == ["booked"]
    assert "has yet to answer 1 change" in words(admin.get("/"))
    assert "Not answering" in (page := words(admin.get("/interfaces")))
    assert "Could not connect: Connection refused." in page
    metrics = clinic.client.get("/metrics").text
    for line in ('up{direction="out"} 0', 'backlog{direction="out"} 1', "wait_seconds 100"):
        assert f"slotcall_hl7_{line}.0" in metrics
    box.configure(mllp_send=master.address), submit(admin, "/interfaces/retry"), settle(box)
    assert told(clinic, ada) == ["booked", "moved"]
    assert 'slotcall_hl7_up{direction="out"} 1.0' in clinic.client.get("/metrics").text


def test_a_move_is_given_up_as_its_time_draws_near_but_not_a_cancellation(box, clinic, master, ada):
    ben = clinic.booked_patient("Ben", 2, 14)
    settle(box), go_down(box), ok(move(clinic, ada, 2, 9)), clinic.cancel(ben)
    box.now = at(2, 6.99)
    assert (settle(box), statuses(clinic)[2:]) == (None, ["waiting"] * 2)
    box.now = at(2, 13)
    assert (settle(box), statuses(clinic)[2:]) == (None, ["given_up", "waiting"])
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(9, 9), ["booked"])


def test_a_round_is_given_up_once_the_patients_own_notice_cannot_be_kept(box, clinic, master, ada):
    clinic.state(ada, notice_hours=24), go_down(box), clinic.close(clinic.open_call())
    box.now = at(1, 9.01)
    assert (settle(box), statuses(clinic)[1:]) == (None, ["given_up"])


def test_a_lost_answer_is_asked_for_again_and_a_duplicate_counts_as_accepted(
    box, clinic, master, ada
):
    master.answers = [None]
    ok(move(clinic, ada, 2, 9)), settle(box, 5)
    assert master.received[1] == master.received[2]
    assert told(clinic, ada) == ["booked", "moved"]


def test_what_is_given_up_without_an_answer_is_corrected_in_the_master(
    box, clinic, master, ada, console
):
    master.answers = [None]
    ok(move(clinic, ada, 2, 9)), settle(box), go_down(box)
    submit(console, "/write-backs/2/dismiss")
    assert refusal(clinic.try_booking(clinic.refer("Ben"), 2, 9))[1] == "slot_taken"
    assert send(clinic, echo(master.received[-1].text))[0] == "AA"
    box.configure(mllp_send=master.address), settle(box)
    assert [*master.diary.values()] == [("MRI 1", clinic.time_of(ada))] == [("MRI 1", at(9, 9))]


def test_a_mere_receipt_is_no_acceptance(box, clinic, master, ada, monkeypatch):
    monkeypatch.setattr(connection, "ANSWER_SECONDS", 0.1)
    master.answers = ["CA"]
    ok(move(clinic, ada, 2, 9)), settle(box)
    assert "answered only CA" in clinic.items("/write-backs", status="waiting")[0]["error"]


def test_a_master_may_hang_up_after_every_answer(box, clinic, master, chain):
    master.hangs_up = True
    settle(box, 5)
    assert statuses(clinic) == ["accepted"] * 6
