import html
import re

import pytest

from slotcall.features.sending.delivery import send_mail, send_texts
from slotcall.testing.wires import client_for
from tests.support.twilio import ACCOUNT, TOKEN, Twilio, signature

MOBILE = "+14165550123"


class Wires:
    """A real mail server and a mock of Twilio, which the service is set to use."""

    def __init__(self, service, mailbox, twilio):
        self.service, self.mailbox, self.twilio = service, mailbox, twilio
        account = {"twilio_url": twilio.url, "twilio_account": ACCOUNT, "twilio_token": TOKEN}
        ours = {"sms_from": "+14165550100", "phone_region": "CA", "smtp_url": mailbox.url}
        service.settings = service.settings.model_copy(update=account | ours)

    def send(self):
        """Twice, as what one channel cannot carry goes to the other."""
        for _ in range(2):
            send_texts(self.service)
            send_mail(self.service)

    def subjects(self, name="Ada"):
        return [mail["Subject"] for mail in self.mailbox.to(name)]

    def call_back(self, path, **fields):
        signed = {"X-Twilio-Signature": signature(self.service.settings.public_url + path, fields)}
        return client_for(self.service).post(path, data=fields, headers=signed)

    def reply(self, body, number=MOBILE, **more):
        """Text the hospital, and return its answer."""
        twiml = self.call_back("/twilio/reply", From=number, Body=body, **more)
        assert twiml.is_success
        answer = re.fullmatch(r"<Response><Message>([^<]*)</Message></Response>", twiml.text)
        return answer and html.unescape(answer[1])


@pytest.fixture
def wires(service, mailbox):
    with Twilio() as twilio:
        yield Wires(service, mailbox, twilio)


@pytest.fixture
def carrier(wires):
    return wires.twilio


def texted_patient(clinic, name="Ada", hour=9, **more):
    patient = clinic.add_patient(name, **{"phone": "(416) 555-0123", "channel": "sms"} | more)
    return patient, clinic.booked_patient(patient, 3, hour)


def link_of(text):
    return re.search(r"http\S+/p/[\w-]+", text)[0]
