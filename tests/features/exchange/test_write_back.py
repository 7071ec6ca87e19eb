"""A patient is told only what the master has accepted."""

import random
import ssl
from datetime import timedelta

import hl7
import pytest
import trustme
from hl7apy.parser import parse_message

from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound
from slotcall.features.exchange.hl7 import master as connection
from tests.support.clinic import Clinic, at, ok, refusal, window
from tests.support.hl7 import message, order, send, siu, timed, visits
from tests.support.mllp import Master
from tests.support.pages import submit, words
from tests.support.servers import free_port


def settle(box, seconds=0):
    box.advance_to(box.now + timedelta(seconds=seconds))


def told(clinic, referral):
    """The kinds of message that they were sent, the first first."""
    sent = (each for each in clinic.messages_to(referral) if each["status"] == "sent")
    return [each["kind"] for each in sorted(sent, key=lambda each: each["id"])]


def statuses(clinic):
    return [each["status"] for each in sorted(clinic.items("/write-backs"), key=lambda e: e["id"])]


def move(clinic, referral, day, hour):
    return clinic.try_moving(clinic.appointment_of(referral)["id"], day, hour)


def go_down(box):
    box.configure(mllp_send=f"127.0.0.1:{free_port()}")


def echo(text, made="205303030800"):
    """As the master's feed repeats it, with its own id added."""
    head, schedule, *rest = text.split("\r")
    fields = schedule.split("|")
    fields[2] = fields[2] or f"F-{fields[1][:12]}"
    return message(head.split("|")[8], "|".join(fields), *rest, made=made)


@pytest.fixture
def ada(box, clinic, master):
    """Booked on day 9 at 9:00, as the master knows. Day 2 is free from 9:00 to 11:00."""
    clinic.open_hours(2, 9, 11)
    referral = clinic.booked_patient("Ada", 9, 9)
    settle(box)
    return referral


@pytest.fixture
def chain(box, clinic, master):
    """A round is to give Ada day 2, Ben her day 9, and Cy his day 16."""
    people = [
        clinic.booked_patient(name, day, 9) for name, day in (("Cy", 23), ("Ben", 16), ("Ada", 9))
    ]
    settle(box)
    clinic.open_hours(2, 9, 9.5)
    for referral, day in zip(people, (16, 9, 2), strict=True):
        clinic.state(referral, first_day=str(at(day, 9).date()), last_day=str(at(day, 9).date()))
    clinic.set_rules(chains=True)
    master.received.clear()
    clinic.close(clinic.open_call())
    return people[::-1]


def test_nothing_is_written_back_without_a_master(clinic):
    reply = clinic.patch(f"/departments/{clinic.department}", writes_back=True)
    assert refusal(reply)[0] == 422
    assert "SLOTCALL_MLLP_SEND" in reply.text


def test_each_change_is_sent_in_order_and_only_then_is_the_patient_told(box, clinic, master, ada):
    assert told(clinic, ada) == ["booked"]
    ok(move(clinic, ada, 2, 9))
    box.tick("mail"), box.tick("calendar"), box.tick("mail")
    assert (told(clinic, ada), clinic.items("/messages", to_tell=True)) == (["booked"], [])
    settle(box)
    clinic.cancel(ada)
    settle(box)
    assert master.heard == [
        ("S12", "Ada", at(9, 9)),
        ("S13", "Ada", at(2, 9)),
        ("S15", "Ada", at(2, 9)),
    ]
    assert told(clinic, ada) == ["booked", "moved", "cancelled"]
    assert len({hl7.parse(each.text)["SCH.1"] for each in master.received}) == 1


def test_what_we_send_is_valid_and_a_name_stays_text(box, clinic, master):
    box.configure(hl7_receiver="RIS/MAIN")
    name, room = "Zoë O^Neil|Smith~&\\Co", clinic.add_resource("MRI|2^x")
    kind = clinic.add_type("Knee & hip", code="MR~1")
    clinic.open_hours(2, 9, 11, room)
    referral = clinic.refer(
        clinic.add("/patients", mrn="7|7", name=name, born_on="1950-12-10"), visit_type_id=kind
    )
    visit = clinic.book(referral, 2, 9, room)
    ok(clinic.try_moving(visit, 2, 10, room)), clinic.cancel(referral), settle(box)
    assert len(master.received) == 3
    for each in master.received:
        assert parse_message(each.text, find_groups=True).validate()
        read = hl7.parse(each.text)
        assert f"{read['PID.5.1.2']} {read['PID.5.1.1']}" == name
        places = "PID.3", "AIL.3", "AIS.3.1.1", "AIS.3.1.2", "MSH.5", "MSH.6", "PID.7"
        assert [read[at] for at in places] == [
            "7|7",
            "MRI|2^x",
            "MR~1",
            "Knee & hip",
            "RIS",
            "MAIN",
            "19501210",
        ]


def test_the_masters_own_ids_go_back_to_it(box, clinic, master):
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(2, 9, 11)
    send(clinic, order(number="O1^EPR"))
    send(clinic, siu("S12", 1, timed(900, 930, day=20), ids="O1^EPR|F1^RIS", name="De la Cruz^Ada"))
    ok(move(clinic, 1, 2, 9)), settle(box)
    sent = hl7.parse(master.received[0].text)
    assert [str(sent.segment("SCH")[n]) for n in (1, 2, 26)] == ["O1^EPR", "F1^RIS", "O1^EPR"]
    assert str(sent.segment("PID")[3][0]) == "00417^^^MAIN^MR"
    assert sent["PID.5.1.1"] == "De la Cruz"


def test_both_times_are_held_until_the_master_answers(box, clinic, master, ada):
    ok(move(clinic, ada, 2, 9))
    other = clinic.refer("Ben")
    assert refusal(clinic.try_booking(other, 2, 9))[1] == "slot_taken"
    assert "until the master" in clinic.try_booking(other, 9, 9).json()["detail"]
    clinic.book(clinic.refer(1), 2, 10)  # A booking ends its patient's brief holds, not this one.
    assert clinic.blocks() == [(at(2, 9.5), at(2, 10)), (at(2, 10.5), at(2, 11))]
    settle(box)
    clinic.book(other, 9, 9)


def test_the_patients_page_shows_only_what_the_master_has(box, clinic, master, ada, visitor):
    link = clinic.link(ada)
    ok(move(clinic, ada, 2, 9))
    assert "12 March" in words(visitor.get(link))
    assert "5 March" not in words(visitor.get(link))
    assert refusal(clinic.as_patient(ada, "POST", "/confirm"))[1] == "being_changed"
    settle(box)
    assert "5 March" in words(visitor.get(link))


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
    assert "did not accept 1 change" in words(console.get("/"))
    assert "No such room" in words(console.get("/write-backs"))
    assert "did not accept this" in words(console.get(f"/referrals/{ada}"))
    submit(console, "/write-backs/2/retry"), settle(box)
    assert (clinic.time_of(ada), told(clinic, ada)) == (at(2, 9), ["booked", "moved"])
    assert "did not accept" not in words(console.get("/"))


def test_a_busy_master_is_asked_again(box, clinic, master, ada):
    master.answers = ["AR", "AR"]
    ok(move(clinic, ada, 2, 9)), settle(box, 60)
    assert told(clinic, ada) == ["booked", "moved"]
    assert len({each.text for each in master.received[1:]}) == 1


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


def test_a_booking_is_not_sent_once_its_order_is_cancelled(box, clinic, master):
    clinic.add_type("Knee", code="MRKNEE"), clinic.open_hours(2, 9, 10), send(clinic, order())
    clinic.book(1, 2, 9), send(clinic, order("CA")), settle(box)
    assert (master.received, clinic.messages_to(1)) == ([], [])
    assert clinic.get("/referrals/1")["status"] == "withdrawn"


def test_a_duplicate_booking_is_a_refusal_even_after_a_lost_answer(box, clinic, master, ada):
    master.answers = [None, "AE|Duplicate booking: the slot is held"]
    ok(move(clinic, ada, 2, 9)), settle(box, 5)
    assert [*master.diary.values()] == [("MRI 1", clinic.time_of(ada))] == [("MRI 1", at(9, 9))]


@pytest.mark.parametrize("new_ids", ["P1|F1", "P2|F2"])
@pytest.mark.parametrize("answer", ["AA", None])
def test_a_move_may_come_back_as_a_cancellation_and_a_booking(box, clinic, master, new_ids, answer):
    clinic.open_hours(2, 9, 11), send(clinic, siu("S12", 1, timed(900, 930, day=20)))
    master.answers = [answer]
    ok(move(clinic, 1, 2, 9)), settle(box)
    send(clinic, siu("S15", 2, timed(900, 930, day=20)))
    send(clinic, siu("S12", 3, timed(900, 930, day=5), ids=new_ids)), settle(box, 5)
    assert (visits(clinic), told(clinic, 1)) == ([("booked", at(2, 9), at(2, 9.5))], ["moved"])
    clinic.cancel(1), settle(box)
    assert f"SCH|{new_ids}|" in master.received[-1].text


def test_a_chain_goes_in_an_order_that_the_master_can_apply(box, clinic, master, chain):
    settle(box)
    assert master.heard == [
        ("S13", "Ada", at(2, 9)),
        ("S13", "Ben", at(9, 9)),
        ("S13", "Cy", at(16, 9)),
    ]
    assert [told(clinic, each) for each in chain] == [["booked", "moved"]] * 3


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


@pytest.mark.parametrize(("writes_back", "moved"), [(False, 2), (True, 0)])
def test_a_round_makes_no_swap_that_the_master_could_not(box, clinic, master, writes_back, moved):
    ada, ben = clinic.booked_patient("Ada", 8, 9), clinic.booked_patient("Ben", 9, 9)
    settle(box), clinic.open_hours(2, 15, 16)
    ok(clinic.patch(f"/departments/{clinic.department}", writes_back=writes_back))
    clinic.set_rules(chains=True, least_gain_hours=0, most_delay_days=7)
    call = clinic.open_call()
    clinic.bid(ada, window(9, 9, 9.5)), clinic.bid(ben, window(8, 9, 9.5))
    clinic.close(call)
    assert list(clinic.verdicts(call).values()).count("moved") == moved


def test_a_series_that_moves_along_itself_goes_last_first(box, clinic, master):
    for day in (2, 9, 16, 23):
        clinic.open_hours(day, 9, 10)
    series = ok(clinic.try_series(first := clinic.refer("Ada"), 2, 9))["id"]
    box.tick("write-back"), settle(box)
    place = {"resource_id": clinic.scanner, "start": at(9, 9).isoformat()}
    ok(clinic.post(f"/series/{series}/move", from_session=1, **place)), settle(box)
    assert statuses(clinic) == ["accepted"] * 6
    assert told(clinic, first) == ["itinerary"] * 2


def test_a_later_change_goes_on_from_where_a_refused_one_began(box, clinic, master, ada):
    master.answers = ["AE"]
    ok(move(clinic, ada, 2, 9)), ok(move(clinic, ada, 2, 10)), settle(box)
    assert (clinic.time_of(ada), statuses(clinic)[1:]) == (at(2, 10), ["refused", "accepted"])
    assert "5 March 2053 at 9:00" not in clinic.items("/messages", status="sent")[-1]["text"]
    master.answers = ["AE"]
    ok(move(clinic, ada, 2, 9)), clinic.cancel(ada), settle(box)
    assert master.heard[-1] == ("S15", "Ada", at(2, 10))
    assert "at 10:00" in clinic.items("/messages", status="sent")[-1]["text"]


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


def test_our_own_changes_coming_back_change_nothing(box, clinic, master, ada):
    for hour in (9, 10):
        ok(move(clinic, ada, 2, hour))
    clinic.cancel(ada), clinic.book(ada, 2, 10), settle(box)
    before = [
        clinic.items(each) for each in ("/appointments", "/referrals", "/patients", "/messages")
    ]
    for each in master.received:
        assert send(clinic, echo(each.text)) == (
            "AA",
            "It repeats a change of ours, so nothing is changed.",
        )
        assert [
            clinic.items(each) for each in ("/appointments", "/referrals", "/patients", "/messages")
        ] == before
    assert (settle(box), len(master.received)) == (None, 5)


def test_an_echo_that_comes_before_the_answer_is_an_acceptance(box, clinic, master, ada):
    master.answers = [None]
    ok(move(clinic, ada, 2, 9)), settle(box), go_down(box)
    send(clinic, echo(master.received[-1].text)), settle(box)
    assert told(clinic, ada) == ["booked", "moved"]


def test_a_later_move_by_the_master_is_not_taken_for_an_echo(box, clinic, master, ada):
    ok(move(clinic, ada, 2, 9)), ok(move(clinic, ada, 2, 10)), settle(box, 3600)
    send(clinic, echo(master.received[1].text, made="205303030900"))
    assert clinic.time_of(ada) == at(2, 9)


def test_the_masters_own_change_overtakes_ours(box, clinic, master, ada):
    go_down(box), ok(move(clinic, ada, 2, 9))
    theirs = master.received[0].text.replace("S12^", "S13^").replace("20530312", "20530320")
    assert send(clinic, echo(theirs))[0] == "AA"
    box.configure(mllp_send=master.address), settle(box, 60)
    assert (clinic.time_of(ada), statuses(clinic)) == (at(17, 9), ["accepted", "overtaken"])
    assert (told(clinic, ada), len(master.received)) == (["booked"], 1)
    assert clinic.blocks() == [(at(2, 9), at(2, 11)), (at(9, 9), at(9, 9.5))]


def test_a_clerk_sees_only_the_changes_of_her_departments(box, clinic, master, ada, console_as):
    lab = Clinic(clinic.client, "Lab")
    ok(move(clinic, ada, 2, 9))
    clerk = console_as("scheduler", department_ids=[lab.department])
    assert "Ada" not in words(clerk.get("/write-backs?show=all"))
    assert submit(clerk, "/write-backs/2/dismiss").status_code in (403, 404)


def test_the_master_can_be_reached_over_tls(box, clinic, master, tmp_path, monkeypatch):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.issue_cert("slotcall.test").private_key_and_cert_chain_pem.write_to_path(
        tmp_path / "own"
    )
    authority.cert_pem.write_to_path(tmp_path / "ca")
    with Master(tls=context) as secure:
        box.configure(mllp_send=f"tls://{secure.address}", mllp_certificate=tmp_path / "own")
        clinic.booked_patient("Ada", 9, 9), settle(box)
        assert "certificate verify failed" in clinic.items("/write-backs")[0]["error"]
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca")), settle(box, 5)
        assert statuses(clinic) == ["accepted"]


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


@pytest.mark.parametrize("change", ["type", "back again"])
def test_an_older_report_of_the_same_time_accepts_nothing(box, clinic, master, change):
    clinic.open_hours(2, 9, 11), clinic.add_type("Knee")
    send(clinic, siu("S12", 1, timed(900, 930, day=5)))
    if change == "type":
        clinic.change(1, visit_type_id=clinic.add_type("Hip"))
    else:
        ok(move(clinic, 1, 2, 10)), settle(box), ok(move(clinic, 1, 2, 9))
    ours = clinic.get("/referrals/1")
    send(clinic, siu("S14", 2, timed(900, 930, day=5)))
    assert (clinic.get("/referrals/1"), statuses(clinic)[-1]) == (ours, "waiting")


def test_a_cancellation_that_crosses_our_move_holds_once_the_move_fails(box, clinic, master):
    clinic.open_hours(2, 9, 11), send(clinic, siu("S12", 1, timed(900, 930, day=20)))
    master.answers = ["AR", "AE|No such appointment"]
    ok(move(clinic, 1, 2, 9)), settle(box)
    send(clinic, siu("S15", 2, timed(900, 930, day=20))), settle(box, 5)
    assert (visits(clinic), told(clinic, 1)) == ([("cancelled", at(17, 9), at(17, 9.5))], [])
    assert "It had cancelled the visit" in clinic.items("/write-backs")[0]["error"]


@pytest.mark.parametrize("ours", ["move", "cancel"])
@pytest.mark.parametrize(("made", "listed"), [("205303030801", True), ("205303030806", False)])
def test_a_change_that_the_master_made_before_ours_and_sends_late_is_listed(
    box, clinic, master, ada, console, ours, made, listed
):
    settle(box, 300)
    ok(move(clinic, ada, 2, 9)) if ours == "move" else clinic.cancel(ada)
    settle(box, 120)
    theirs = master.received[0].text.replace("S12^", "S13^").replace("20530312", "20530320")
    assert send(clinic, echo(theirs, made))[0] == "AA"
    assert clinic.time_of(ada) == at(17, 9)
    assert ("may differ" in words(console.get(f"/referrals/{ada}"))) is listed
    assert statuses(clinic) == ["accepted", "overtaken" if listed else "accepted"]
