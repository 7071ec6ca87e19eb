import hl7
import pytest

from tests.support.clinic import at, ok
from tests.support.hl7 import TQ1, send, siu, visits
from tests.support.pages import submit, words


@pytest.mark.parametrize("end", ["\r", "\n", "\r\n"])
@pytest.mark.parametrize(
    "message",
    [
        siu("S12", 1, TQ1),
        siu("S12", 1, "TQ1|1|||||1^h|20530304140000+0000"),
        siu("S12", 1, sch11="^^^20530304090000^20530304100000"),
        siu("S12", 1, "AIS|1||MRI|205303040600-0800|||60|min"),
    ],
    ids=["TQ1", "TQ1 with offset", "SCH-11", "AIS"],
)
def test_a_booking_is_read_wherever_its_time_is(clinic, message, end):
    assert send(clinic, message, end) == ("AA", "")
    assert visits(clinic) == [("booked", at(1, 9), at(1, 10))]
    [patient] = clinic.items("/patients")
    assert (patient["mrn"], patient["name"]) == ("00417", "Ada Byron")
    assert (patient["email"], clinic.items("/messages")) == ("ada@example.org", [])


def test_the_ack_answers_its_message(clinic):
    ack = hl7.parse(clinic.client.post("/api/v1/hl7", content="\r".join(siu("S12", 77, TQ1))).text)
    wanted = {"MSH.3": "Slotcall", "MSH.5": "RIS", "MSH.9.1.2": "S12", "MSA.2": "77"}
    assert {field: ack[field] for field in wanted} == wanted


@pytest.mark.parametrize("event", ["S13", "S14"])
def test_a_move_keeps_the_appointment_and_a_repeat_does_not_undo_it(clinic, event):
    send(clinic, siu("S12", 1, TQ1))
    assert send(clinic, siu(event, 2, TQ1.replace("0304", "0305")))[0] == "AA"
    assert send(clinic, siu("S12", 1, TQ1))[0] == "AA"
    assert visits(clinic) == [("booked", at(2, 9), at(2, 10))]
    assert "already used" in send(clinic, siu("S15", 1))[1]


@pytest.mark.parametrize("event", ["S15", "S17"])
def test_a_cancellation_frees_the_time_and_starts_a_call(clinic, event, box):
    send(clinic, siu("S12", 1, TQ1.replace("0304", "0307")))
    clinic.set_rules(on_cancellation=True, batch_minutes=0)
    ben = clinic.refer("Ben")
    assert send(clinic, siu(event, 2))[0] == "AA"
    assert clinic.blocks() == [(at(4, 9), at(4, 10))]
    box.tick("calendar")
    assert clinic.invited(clinic.items("/calls")[0]["id"]) == {ben}


def test_a_no_show_is_marked(clinic, box):
    send(clinic, siu("S12", 1, TQ1))
    box.now = at(1, 11)
    assert send(clinic, siu("S26", 2))[0] == "AA"
    assert visits(clinic)[0][0] == "no_show"


def test_a_message_that_fails_is_kept_whole_shown_and_tried_again(clinic, console_as):
    message = siu("S12", 1, TQ1, room="CT\\F\\2", name="<b>Byron^Ada")
    assert send(clinic, message) == ("AE", "No resource is named CT|2.")
    assert clinic.items("/patients") == []
    console = console_as("scheduler")
    assert "No resource is named CT|2." in words(console.get("/hl7"))
    assert "&lt;b&gt;Byron" in console.get("/hl7/1").text
    clinic.add_resource("CT|2")
    submit(console, "/hl7/1/retry")
    assert visits(clinic) == [("booked", at(1, 9), at(1, 10))]


def test_an_old_failure_cannot_undo_a_later_message(clinic):
    send(clinic, siu("S12", 1, TQ1, room="CT"))
    send(clinic, siu("S13", 2, TQ1.replace("0304", "0305")))
    clinic.add_resource("CT")
    assert "outdated" in ok(clinic.post("/hl7/1/retry"))["cause"]
    assert visits(clinic) == [("booked", at(2, 9), at(2, 10))]


@pytest.mark.parametrize(
    ("message", "code", "cause"),
    [
        (["hello"], "AR", "not HL7"),
        (siu("S27", 1, TQ1), "AR", "This is SIU S27"),
        (siu("S12", "", TQ1), "AR", "no control id"),
        (siu("S12", 1), "AE", "no start"),
        (siu("S12", 1, "TQ1|1||||||205303090230"), "AE", "does not exist"),
        (siu("S12", 1, "TQ1|1||||||tomorrow"), "AE", "TQ1 has tomorrow"),
    ],
)
def test_what_cannot_be_applied_gets_its_cause(clinic, message, code, cause):
    answer = send(clinic, message)
    assert (answer[0], cause in answer[1]) == (code, True)
    assert [each["status"] for each in clinic.items("/hl7")] == ["failed"]


@pytest.mark.parametrize("escape", ["Q", "XZZ", "C2842", "M2442", "X4"])
def test_a_bad_escape_puts_no_name_in_the_log(clinic, caplog, escape):
    caplog.set_level("DEBUG")
    body = f"MSH|^~\\&|RIS||||||SIU^S12|1\rPID|1||77||Quill\\{escape}\\feather^Zelda\r{TQ1}"
    assert clinic.client.post("/api/v1/hl7", content=body).is_success
    assert "Quill" not in caplog.text
