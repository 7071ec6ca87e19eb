"""A change that the master refuses is undone, and shown to staff."""

import random

import pytest

from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound
from tests.support.clinic import Clinic, at, ok, refusal, window
from tests.support.hl7 import order, send
from tests.support.pages import submit, words
from tests.support.write_back import move, settle, statuses, told


@pytest.mark.parametrize(
    "answers", [["AE|No such room"], ["CE|No such room"], ["AR|No such room"] * 3]
)
def test_a_refused_move_is_undone_and_shown_to_staff(box, clinic, master, ada, console, answers):
    ok(clinic.as_patient(ada, "POST", "/confirm"))
    before, free = clinic.appointment_of(ada), clinic.blocks()
    master.answers = list(answers)
    ok(move(clinic, ada, 2, 9)), settle(box, 60)
    assert (clinic.appointment_of(ada), clinic.blocks()) == (before, free)
    assert [each["kind"] for each in clinic.messages_to(ada)] == ["booked"]
    assert "The master schedule did not accept this" in words(console.get("/"))
    assert "No such room" in words(console.get("/write-backs"))
    assert "has not accepted this" in words(console.get(f"/referrals/{ada}"))
    submit(console, "/write-backs/2/retry"), settle(box)
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(2, 9), ["booked", "moved"])
    assert "did not accept" not in words(console.get("/"))


def test_a_refused_booking_leaves_the_patient_waiting_as_before(box, clinic, master):
    clinic.open_hours(2, 9, 10), clinic.state(referral := clinic.refer("Ada"))
    before = clinic.me(referral)
    master.answers = ["AE"]
    clinic.book(referral, 2, 9), settle(box)
    assert (clinic.me(referral), clinic.messages_to(referral)) == (before, [])
    assert clinic.blocks() == [(at(2, 9), at(2, 10))]


def test_a_refused_cancellation_stays_booked_until_staff_see_to_it(
    box, clinic, master, ada, console
):
    master.answers = ["AE"]
    ok(clinic.as_patient(ada, "POST", "/cancel", withdraw_referral=True)), settle(box)
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(9, 9), ["booked"])
    assert "They asked for it themselves" in words(console.get("/write-backs/2"))
    submit(console, "/write-backs/2/confirm"), settle(box)
    assert clinic.get(f"/referrals/{ada}")["status"] == "withdrawn"
    assert (told(clinic, ada), len(master.received)) == (["booked", "cancelled"], 2)


def test_a_death_is_not_undone_by_a_refusal(box, clinic, master, ada, console):
    master.answers = ["AE"]
    ok(clinic.patch("/patients/1", deceased=True))
    assert refusal(clinic.post("/patients/1/erase"))[1] == "still_expected"
    settle(box)
    assert (clinic.time_of(ada), master.heard[-1][0]) == (None, "S15")
    assert "may differ" in words(console.get("/write-backs/2"))


def test_news_of_how_to_prepare_outlasts_a_refused_move(box, clinic, master, ada):
    clinic.change(ada, visit_type_id=(knee := clinic.add_type("Knee"))), settle(box)
    master.answers = ["AE"]
    (
        ok(move(clinic, ada, 2, 9)),
        ok(clinic.patch(f"/visit-types/{knee}", instructions="Do not eat.")),
    )
    settle(box)
    assert told(clinic, ada) == ["booked", "changed"]
    assert "still on Wednesday 12 March" in clinic.items("/messages", status="sent")[-1]["text"]


@pytest.mark.parametrize("minutes", [30, 60])
def test_a_change_of_type_is_sent_and_is_undone_whole(box, clinic, master, ada, console, minutes):
    clinic.open_hours(9, 9.5, 10)
    head = clinic.add_type("Head", minutes, instructions="No make-up.")
    before, master.answers = (clinic.get(f"/referrals/{ada}"), clinic.appointment_of(ada)), ["AE"]
    clinic.change(ada, visit_type_id=head)
    assert (clinic.me(ada)["minutes"], clinic.me(ada)["instructions"]) == (30, None)
    settle(box)
    assert (clinic.get(f"/referrals/{ada}"), clinic.appointment_of(ada)) == before
    assert (told(clinic, ada), master.heard[-1][0]) == (["booked"], "S14")
    assert "If the patient needs Head, put" in words(console.get("/write-backs/2"))
    submit(console, "/write-backs/2/retry"), settle(box)
    assert (clinic.me(ada)["minutes"], told(clinic, ada)) == (minutes, ["booked", "changed"])
    assert "|Head^Head|" in master.received[-1].text


def test_a_visit_that_goes_back_to_when_its_patient_is_elsewhere_is_listed(
    box, clinic, master, ada
):
    lab, master.answers = Clinic(clinic.client, "Lab"), ["AE"]
    ok(move(clinic, ada, 2, 9)), lab.open_hours(9, 9, 10), lab.book(blood := lab.refer(1), 9, 9)
    settle(box)
    assert clinic.conflicts() == {each: ["patient_elsewhere"] for each in (ada, blood)}


def test_a_patient_who_knows_of_a_change_stays_listed_until_staff_have_told_them(
    box, clinic, master, ada, console
):
    place = {"resource_id": clinic.scanner, "start": at(2, 9).isoformat()}
    ok(clinic.client.post("/api/v1/appointments/1/move?tell_patients=false", json=place))
    assert "Staff have told them of it, so phone them" in words(
        submit(console, "/write-backs/2/dismiss")
    )
    assert "Phone the patient" in words(console.get("/write-backs"))
    assert "There is nothing here" in words(submit(console, "/write-backs/2/dismiss"))


def test_a_move_does_not_hide_that_the_patients_cancellation_failed(box, clinic, master, ada):
    master.answers = ["AE"]
    ok(clinic.as_patient(ada, "POST", "/cancel", withdraw_referral=True)), settle(box)
    ok(move(clinic, ada, 2, 9)), settle(box)
    assert [each["needs_staff"] for each in clinic.items("/write-backs", status="refused")] == [
        True
    ]


def test_a_closure_does_not_cancel_a_visit_that_never_moved_into_it(box, clinic, master, ada):
    ok(move(clinic, ada, 2, 9))
    closure = {"department_id": clinic.department, "reason": "Repair", "displace": True}
    ok(clinic.post("/closures", **closure, **window(2, 0, 24)))
    master.answers = ["AE"]
    settle(box)
    assert (clinic.time_of(ada), told(clinic, ada), clinic.blocks()) == (at(9, 9), ["booked"], [])


def test_trying_again_makes_the_whole_of_a_rebooking(box, clinic, master, ada, console):
    master.answers = ["AE"]
    clinic.cancel(ada), clinic.book(ada, 2, 9), settle(box)
    assert clinic.time_of(ada) == at(9, 9)
    submit(console, "/write-backs/2/retry"), settle(box)
    assert [*master.diary.values()] == [("MRI 1", clinic.time_of(ada))] == [("MRI 1", at(2, 9))]


def test_trying_again_makes_the_chain_for_those_who_still_want_it(
    box, clinic, master, chain, console
):
    master.answers = ["AE"]
    settle(box), ok(clinic.as_patient(chain[2], "DELETE", "/availability"))
    assert "1 can no longer be made" in words(submit(console, "/write-backs/4/retry"))
    settle(box)
    assert [clinic.time_of(each) for each in chain] == [at(2, 9), at(9, 9), at(23, 9)]
    assert [clinic.verdicts(1)[each] for each in chain] == ["moved", "moved", "undone"]


@pytest.mark.parametrize(("control", "status"), [("CA", "withdrawn"), ("HD", "waiting")])
def test_a_booking_is_not_sent_once_its_order_is_cancelled_or_held(
    box, clinic, master, control, status
):
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(2, 9, 10), send(clinic, order())
    clinic.book(1, 2, 9), send(clinic, order(control)), settle(box)
    assert (master.received, clinic.messages_to(1)) == ([], [])
    assert clinic.get("/referrals/1")["status"] == status


def test_a_refusal_undoes_the_rest_of_its_chain(box, clinic, master, chain, console):
    master.answers = ["AA", "AE"]
    settle(box)
    assert [clinic.time_of(each) for each in chain] == [at(2, 9), at(16, 9), at(23, 9)]
    assert [told(clinic, each)[1:] for each in chain] == [["moved"], [], []]
    assert (statuses(clinic)[3:], len(master.received)) == (["accepted", "refused", "undone"], 2)
    assert [clinic.verdicts(1)[each] for each in chain] == ["moved", "undone", "undone"]
    assert [bool(clinic.me(each)["availability"]) for each in chain] == [False, True, True]
    assert clinic.blocks() == [(at(9, 9), at(9, 9.5))]
    assert "Undone with it Patient Change Status Cause Cy" in words(console.get("/write-backs/5"))
    assert "master schedule did not accept it" in words(console.get("/calls/1"))


def test_calls_leave_a_refused_patient_alone_until_staff_have_looked(
    box, clinic, master, ada, console
):
    master.answers = ["AE"]
    clinic.state(ada), clinic.refer("Ben"), clinic.close(clinic.open_call()), settle(box)
    clinic.close(clinic.open_call())
    assert clinic.time_of(ada) == at(9, 9)
    submit(console, "/write-backs/2/dismiss"), clinic.close(clinic.open_call()), settle(box)
    assert clinic.time_of(ada) not in (at(9, 9), master.received[1].start)


def test_a_later_change_goes_on_from_where_a_refused_one_began(box, clinic, master, ada):
    master.answers = ["AE"]
    ok(move(clinic, ada, 2, 9)), ok(move(clinic, ada, 2, 10)), settle(box)
    assert (clinic.time_of(ada), statuses(clinic)[1:]) == (at(2, 10), ["refused", "accepted"])
    assert "5 March 2053 at 9:00" not in clinic.items("/messages", status="sent")[-1]["text"]
    master.answers = ["AE"]
    ok(move(clinic, ada, 2, 9)), clinic.cancel(ada), settle(box)
    assert master.heard[-1] == ("S15", "Ada", at(2, 10))
    assert "at 10:00" in clinic.items("/messages", status="sent")[-1]["text"]


@pytest.mark.parametrize("seed", range(4))
def test_whatever_is_refused_or_lost_both_diaries_end_alike(box, clinic, master, console, seed):
    def ids(changes):
        with box.service.reading() as tx:
            return [each.id for each in tx.db.scalars(changes)]

    chance = random.Random(seed)
    clinic.open_hours(2, 9, 12)
    people = [clinic.refer(patient) for patient in map(clinic.add_patient, "ABC") for _ in "12"]
    for _ in range(40):
        referral, hour, act = chance.choice(people), 9 + chance.randrange(6) / 2, chance.random()
        waiting = ids(outbound.WAITING)
        if act < 0.2:
            master.answers = chance.choices(["AA", "AA", "AE", None], k=len(waiting))
            settle(box)
            master.answers = []
        elif act < 0.3 and (ours := ids(outbound.WAITING.where(Outbound.before.is_not(None)))):
            submit(console, f"/write-backs/{chance.choice(ours)}/dismiss")
        elif act < 0.4 and (failed := ids(outbound.FOR_STAFF)):
            submit(console, f"/write-backs/{chance.choice(failed)}/retry")
        elif not clinic.appointment_of(referral):
            clinic.try_booking(referral, 2, hour)
        elif act < 0.55:
            clinic.cancel(referral)
        else:
            move(clinic, referral, 2, hour)
    settle(box, 300)
    for uncorrected in ids(outbound.FOR_STAFF.where(~Outbound.taken_back)):
        submit(console, f"/write-backs/{uncorrected}/retry"), settle(box)
    assert sorted(filter(None, map(clinic.time_of, people))) == sorted(
        at for _, at in master.diary.values()
    )
    assert (clinic.conflicts(), clinic.items("/messages", status="held")) == ({}, [])
