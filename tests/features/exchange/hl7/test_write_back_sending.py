"""A patient is told only what the master has accepted."""

import ssl

import hl7
import pytest
import trustme
from hl7apy.parser import parse_message

from tests.support.clinic import Clinic, at, ok, refusal, window
from tests.support.hl7 import order, send, siu, timed
from tests.support.mllp import Master
from tests.support.pages import submit, words
from tests.support.write_back import go_down, move, settle, statuses, told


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


def test_a_chain_goes_in_an_order_that_the_master_can_apply(box, clinic, master, chain):
    settle(box)
    assert master.heard == [
        ("S13", "Ada", at(2, 9)),
        ("S13", "Ben", at(9, 9)),
        ("S13", "Cy", at(16, 9)),
    ]
    assert [told(clinic, each) for each in chain] == [["booked", "moved"]] * 3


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


def test_a_first_letter_does_not_say_that_anything_has_changed(box, clinic, master):
    clinic.open_hours(2, 9, 10), go_down(box)
    clinic.book(ada := clinic.refer("Ada"), 2, 9)
    clinic.change(ada, visit_type_id=clinic.add_type("Liver", instructions="Do not eat."))
    box.configure(mllp_send=master.address), settle(box, 60)
    [letter] = [each for each in clinic.messages_to(ada) if each["status"] == "sent"]
    assert "You need to prepare" in letter["text"]
    assert "has changed" not in letter["text"]
