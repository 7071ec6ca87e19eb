import base64
import hmac
import re
from datetime import timedelta

import pytest

from slotcall.core.messages import texting, twilio
from slotcall.core.store.settings import Settings
from tests.support.clinic import at, ok
from tests.support.pages import as_drawn, edit, submit, words
from tests.support.twilio import ACCOUNT, TOKEN, Twilio

MOBILE = "+14165550123"


@pytest.fixture
def carrier(service):
    with Twilio() as server:
        account = {"twilio_url": server.url, "twilio_account": ACCOUNT, "twilio_token": TOKEN}
        ours = {"sms_from": "+14165550100", "phone_region": "CA"}
        service.settings = service.settings.model_copy(update=account | ours)
        yield server


def texted_patient(clinic, **more):
    patient = clinic.add_patient("Ada", **{"phone": "(416) 555-0123", "channel": "sms"} | more)
    return patient, clinic.booked_patient(patient, 3, 9)


def call_back(service, visitor, path, **fields):
    signed = service.settings.public_url + path + "".join(map("".join, sorted(fields.items())))
    signature = base64.b64encode(hmac.digest(TOKEN.encode(), signed.encode(), "sha1")).decode()
    return visitor.post(path, data=fields, headers={"X-Twilio-Signature": signature})


def state(clinic):
    return [(each["channel"], each["status"]) for each in clinic.items("/messages")]


def test_a_text_has_the_time_and_a_working_link(service, clinic, carrier, visitor):
    texted_patient(clinic)
    texting.deliver_due(service)
    [text] = carrier.texts
    assert text["To"] == MOBILE
    assert "Thursday 6 March 2053 at 9:00 am" in text["Body"]
    assert "MRI" not in text["Body"]
    assert "Your appointment" in words(visitor.get(re.search(r"http\S+/p/[\w-]+", text["Body"])[0]))
    assert state(clinic) == [("sms", "sent")]


@pytest.mark.parametrize("hour", [21, 24 + 7.9])
def test_a_text_waits_out_the_quiet_hours(service, clinic, carrier, box, hour):
    box.now = at(0, hour)
    texted_patient(clinic)
    texting.deliver_due(service)
    box.now = at(1, 8) - timedelta(seconds=1)
    texting.deliver_due(service)
    assert carrier.texts == []
    box.now = at(1, 8)
    texting.deliver_due(service)
    assert len(carrier.texts) == 1


@pytest.mark.parametrize("code", [20003, 20429, 20500])
def test_trouble_with_the_account_is_tried_again(service, clinic, carrier, box, code):
    texted_patient(clinic)
    carrier.errors[MOBILE] = code
    texting.deliver_due(service)
    [message] = clinic.items("/messages")
    assert (message["status"], str(code) in message["error"]) == ("pending", True)
    carrier.errors.clear()
    box.now += timedelta(minutes=1)
    texting.deliver_due(service)
    assert state(clinic) == [("sms", "sent")]


def test_staff_see_a_bad_number_and_retry_at_the_new_one(service, clinic, carrier, console_as):
    patient, _ = texted_patient(clinic)
    carrier.errors[MOBILE] = 21211
    texting.deliver_due(service)
    console = console_as("scheduler")
    assert "The number is not valid" in words(console.get("/messages/1"))
    ok(clinic.patch(f"/patients/{patient}", phone="416 555 0199"))
    submit(console, "/messages/1/resend")
    texting.deliver_due(service)
    assert [text["To"] for text in carrier.texts] == ["+14165550199"]


def test_after_an_opt_out_at_twilio_mail_takes_over(service, clinic, carrier):
    patient, _ = texted_patient(clinic)
    carrier.errors[MOBILE] = 21610
    texting.deliver_due(service)
    assert clinic.get(f"/patients/{patient}")["sms_opted_out"]
    assert state(clinic) == [("email", "pending")]


def test_stop_ends_texts_even_those_that_wait_and_start_allows_them(
    service, clinic, carrier, visitor
):
    patient, referral = texted_patient(clinic, email=None)
    texting.deliver_due(service)
    clinic.cancel(referral)
    assert call_back(service, visitor, "/twilio/reply", From=MOBILE, Body="Stop.").is_success
    texting.deliver_due(service)
    assert state(clinic) == [("sms", "sent"), ("sms", "failed")]
    call_back(service, visitor, "/twilio/reply", From=MOBILE, Body="start")
    assert not clinic.get(f"/patients/{patient}")["sms_opted_out"]


def test_a_later_report_of_failure_is_believed_only_if_signed(service, clinic, carrier, visitor):
    texted_patient(clinic)
    texting.deliver_due(service)
    report = {"MessageStatus": "undelivered", "ErrorCode": "30005"}
    assert visitor.post("/twilio/status/1", data=report).status_code == 403
    assert state(clinic) == [("sms", "sent")]
    call_back(service, visitor, "/twilio/status/1", **report)
    assert "not in use" in clinic.items("/messages")[0]["error"]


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
