from datetime import timedelta

import pytest

from slotcall.core.messages import texts, twilio
from slotcall.core.store.settings import Settings
from slotcall.features.sending.delivery import send_texts
from tests.features.sending.conftest import MOBILE, link_of, texted_patient
from tests.support.clinic import at, ok, window
from tests.support.pages import as_drawn, edit, submit, words
from tests.support.sheets import imported
from tests.support.twilio import TOKEN, signature


def state(clinic):
    return [(each["channel"], each["status"]) for each in clinic.items("/messages")]


def test_a_text_has_the_time_and_a_working_link(service, clinic, carrier, visitor):
    texted_patient(clinic)
    send_texts(service)
    [text] = carrier.texts
    assert text["To"] == MOBILE
    assert "Thursday 6 March 2053 at 9:00 am" in text["Body"]
    assert "MRI" not in text["Body"]
    assert "Your appointment" in words(visitor.get(link_of(text["Body"])))
    assert state(clinic) == [("sms", "sent")]


@pytest.mark.parametrize("hour", [21, 24 + 7.9])
def test_a_text_waits_out_the_quiet_hours(service, clinic, carrier, box, hour):
    box.now = at(0, hour)
    texted_patient(clinic)
    send_texts(service)
    box.now = at(1, 8) - timedelta(seconds=1)
    send_texts(service)
    assert carrier.texts == []
    box.now = at(1, 8)
    send_texts(service)
    assert len(carrier.texts) == 1


@pytest.mark.parametrize("code", [20003, 20404, 20429, 20500, 21611])
def test_trouble_with_the_account_is_tried_again(service, clinic, carrier, box, code):
    texted_patient(clinic)
    carrier.errors[MOBILE] = code
    send_texts(service)
    [message] = clinic.items("/messages")
    assert (message["status"], str(code) in message["error"]) == ("pending", True)
    carrier.errors.clear()
    box.now += timedelta(minutes=1)
    send_texts(service)
    assert state(clinic) == [("sms", "sent")]


def test_staff_see_a_bad_number_and_retry_at_the_new_one(service, clinic, carrier, console_as):
    patient, _ = texted_patient(clinic, email=None)
    carrier.errors[MOBILE] = 21211
    send_texts(service)
    console = console_as("scheduler")
    assert "The number is not valid" in words(console.get("/messages/1"))
    ok(clinic.patch(f"/patients/{patient}", phone="416 555 0199"))
    submit(console, "/messages/1/resend")
    send_texts(service)
    assert [text["To"] for text in carrier.texts] == ["+14165550199"]


def test_after_an_opt_out_at_twilio_mail_takes_over(service, clinic, carrier):
    patient, _ = texted_patient(clinic)
    carrier.errors[MOBILE] = 21610
    send_texts(service)
    assert clinic.get(f"/patients/{patient}")["sms_opted_out"]
    assert state(clinic) == [("email", "pending")]


@pytest.mark.parametrize("code", [21635, 21266, 21999])
def test_one_refused_number_holds_up_no_other_and_mail_takes_over(clinic, wires, code):
    texted_patient(clinic)
    texted_patient(clinic, "Ben", 10, phone="416 555 0199")
    wires.twilio.errors[MOBILE] = code
    wires.send()
    assert state(clinic) == [("email", "sent"), ("sms", "sent")]
    assert str(code) in clinic.items("/messages")[0]["refusals"][0]["cause"]


@pytest.mark.parametrize("code", ["30005", "30006"])
def test_a_later_report_of_failure_sends_mail_once_and_only_if_signed(clinic, wires, visitor, code):
    texted_patient(clinic)
    wires.send()
    report = {"MessageStatus": "undelivered", "ErrorCode": code, "To": MOBILE}
    assert visitor.post("/twilio/status/1", data=report).status_code == 403
    assert state(clinic) == [("sms", "sent")]
    for _ in range(2):
        wires.call_back("/twilio/status/1", **report)
        wires.send()
    assert wires.subjects() == ["Your appointment is booked"]


def test_a_landline_is_not_texted_again_for_a_while(clinic, wires, box):
    patient, _ = texted_patient(clinic, email=None)
    wires.send()
    wires.call_back("/twilio/status/1", MessageStatus="undelivered", ErrorCode="30006")
    ok(clinic.post("/messages/resend"))
    clinic.booked_patient(patient, 4, 9)
    wires.send()
    assert (len(wires.twilio.texts), len(clinic.items("/messages", to_tell=True))) == (1, 2)
    assert not clinic.get(f"/patients/{patient}")["sms_opted_out"]
    box.now = at(31, 12)
    clinic.booked_patient(patient, 40, 9)
    wires.send()
    assert len(wires.twilio.texts) == 2


def test_a_report_that_comes_before_twilios_reply_is_not_overwritten(clinic, wires, monkeypatch):
    texted_patient(clinic)
    transmit = twilio.transmit

    def transmit_and_report(*given):
        transmit(*given)
        wires.call_back("/twilio/status/1", MessageStatus="failed", ErrorCode="30006")

    monkeypatch.setattr(twilio, "transmit", transmit_and_report)
    wires.send()
    assert wires.subjects() == ["Your appointment is booked"]


def test_a_text_that_expired_at_twilio_is_tried_again(clinic, wires, box):
    texted_patient(clinic)
    wires.send()
    wires.call_back("/twilio/status/1", MessageStatus="failed", ErrorCode="30036")
    box.now += timedelta(minutes=1)
    wires.send()
    assert (len(wires.twilio.texts), wires.subjects()) == (2, [])


def test_a_text_is_valid_only_while_it_is_of_use_and_until_the_night(clinic, wires, box):
    texted_patient(clinic)
    clinic.open_hours(1, 9, 10)
    clinic.open_call(closes_at=at(0, 9).isoformat())
    wires.send()
    box.now = at(0, 20.5)
    texted_patient(clinic, "Ben", 10)
    wires.send()
    assert [text["ValidityPeriod"] for text in wires.twilio.texts] == ["14400", "3600", "1800"]


@pytest.mark.parametrize("language", ["en", "fr", "es"])
def test_everyday_texts_stay_within_gsm_7_and_two_segments(service, clinic, wires, box, language):
    ours = {"hospital_name": "Hôpital Côte-Sud", "public_url": "https://rdv.example.org"}
    service.settings = service.settings.model_copy(update=ours)
    ok(clinic.patch("/departments/1", location="Aile B, 2ᵉ étage", reminder_hours=24))
    _, referral = texted_patient(clinic, "Inés", language=language, email=None)
    wires.send()
    clinic.open_hours(1, 9, 10)
    call = clinic.open_call()
    wires.send()
    clinic.bid(referral, window(1, 9, 10))
    clinic.close(call)
    wires.send()
    clinic.open_hours(3, 14, 15)
    ok(clinic.try_moving(1, 3, 14))
    box.now = at(2, 15)
    box.tick("calendar")
    wires.send()
    clinic.cancel(referral)
    wires.send()
    bodies = [text["Body"] for text in wires.twilio.texts]
    assert len(bodies) == 6
    assert {each for body in bodies for each in body} <= texts.GSM_7
    assert max(map(len, bodies)) <= 2 * 153, max(bodies, key=len)


def test_a_name_in_another_script_is_kept():
    assert texts.in_gsm_7("Ольга, août, ¿Sí? l’œil 김") == "Ольга, aout, ¿Si? l'oeil 김"


@pytest.mark.parametrize(
    "name",
    [
        *("Mirela Fennwick", "Mrs. Mirela Fennwick", "Fennwick, Mirela Ann", "FENNWICK Mirela"),
        *("Mirela Fennwick, Jr.", "Mirela", "Fennwick, Dr Mirela"),
    ],
)
def test_a_text_says_whose_visit_it_is_by_first_name_alone(clinic, wires, name):
    patient = clinic.add("/patients", mrn="1", name=name, phone=MOBILE, channel="sms")
    clinic.booked_patient(patient, 3, 9)
    wires.send()
    assert wires.twilio.texts[0]["Body"].startswith("Your hospital, for Mirela: Your appointment")


def test_stop_holds_for_the_number_whoever_has_it(clinic, wires):
    def opted_out():
        return [each["sms_opted_out"] for each in clinic.items("/patients")]

    ada, referral = texted_patient(clinic, email=None)
    wires.send()
    ben = clinic.add_patient("Ben", phone="416.555.0123")
    clinic.cancel(referral)
    assert wires.reply("Stop.") is None
    texted_patient(clinic, "Cy", 10)
    imported(clinic, "patients", [["mrn", "name", "phone", "channel"], ["9", "Di", MOBILE, "sms"]])
    clinic.booked_patient(4, 3, 11)
    wires.send()
    assert (len(wires.twilio.texts), opted_out()[:3]) == (1, [True, True, True])
    assert len(clinic.items("/messages", to_tell=True)) == 2
    ok(clinic.patch(f"/patients/{ada}", phone="416 555 0199"))
    ok(clinic.patch(f"/patients/{ben}", phone="+1 416 555 0123"))
    assert opted_out()[:3] == [False, True, True]
    wires.reply("START")
    wires.send()
    assert not any(opted_out())
    assert "for Di:" in wires.twilio.texts[-1]["Body"]


def test_stop_from_a_number_that_they_gave_up_does_not_touch_them(clinic, wires):
    ada, _ = texted_patient(clinic)
    wires.send()
    ok(clinic.patch(f"/patients/{ada}", phone="416 555 0199"))
    wires.reply("STOP")
    wires.send()
    assert [text["To"] for text in wires.twilio.texts] == [MOBILE, "+14165550199"]
    assert clinic.items("/text-replies")[0]["patient_id"] is None


@pytest.mark.parametrize(
    ("public_url", "signed", "genuine"),
    [
        ("https://h.example", "https://h.example:443", True),
        ("https://h.example:8443", "https://h.example", True),
        ("https://h.example:8443", "https://h.example:8443", True),
        ("https://h.example", "https://h.example:8443", False),
        ("https://h.example", "http://h.example", False),
    ],
)
def test_a_signature_may_have_the_port_or_not(public_url, signed, genuine):
    settings = Settings(public_url=public_url, twilio_account="A", twilio_token=TOKEN, sms_from="1")
    given = signature(f"{signed}/x", {"Body": "Hi"})
    assert twilio.is_genuine(settings, "/x", [("Body", "Hi")], given) == genuine


def test_the_signature_agrees_with_twilios_published_example():
    account = {"twilio_account": "AC", "twilio_token": "12345", "sms_from": "+1"}
    settings = Settings(public_url="https://mycompany.com", **account)
    fields = {
        "CallSid": "CA1234567890ABCDE",
        "Caller": "+12349013030",
        "Digits": "1234",
        "From": "+12349013030",
        "To": "+18005551212",
    }
    path = "/myapp.php?foo=1&bar=2"
    assert twilio.is_genuine(settings, path, fields.items(), "0/KCTR6DLpKmkAf8muzZqo1nDgQ=")


@pytest.mark.parametrize(
    ("details", "sent"),
    [
        ({"channel": "email"}, ["email"]),
        ({"channel": "email", "email": None}, ["sms"]),
        ({"phone": "+44 20 7946 0123"}, ["email"]),
        ({"channel": "none"}, []),
    ],
)
def test_the_other_channel_serves_when_their_own_cannot(clinic, carrier, details, sent):
    texted_patient(clinic, **details)
    assert [channel for channel, _ in state(clinic)] == sent


@pytest.mark.parametrize(("email", "shown"), [("ada@example.org", ["email"]), (None, None)])
def test_only_asking_for_texts_takes_back_a_stop(clinic, carrier, visitor, email, shown):
    patient, referral = texted_patient(clinic, email=email)
    ok(clinic.patch(f"/patients/{patient}", sms_opted_out=True))
    url = f"{clinic.link(referral)}/contact"

    def after_saving(**chosen):
        edit(visitor, url, **chosen)
        stored = clinic.get(f"/patients/{patient}")
        return stored["channel"], stored["sms_opted_out"]

    assert as_drawn(visitor.get(url)).get("channel") == shown
    assert after_saving(language="fr") == ("sms", True)
    assert after_saving(channel="sms") == ("sms", False)
    assert after_saving(channel="none") == ("none", False)
