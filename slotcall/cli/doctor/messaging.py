"""Mail and texts. A test message goes the way that a patient's does, but is not stored."""

from datetime import timedelta
from email.utils import make_msgid
from json import JSONDecodeError
from urllib.parse import urlsplit

import httpx

from slotcall.cli.doctor.verdicts import Verdict, mend, not_set_up, ok
from slotcall.common.clock import utc_now
from slotcall.core.messages import smtp, twilio
from slotcall.core.messages.attempts import Undelivered
from slotcall.core.messages.models import Message
from slotcall.core.store.settings import Settings

TEST = "This is a test from `slotcall doctor`. There is nothing that you need to do."


def mail(settings: Settings, test_to: str | None) -> Verdict:
    if settings.smtp_url is None:
        unset = "Without SLOTCALL_SMTP_URL, mail is kept and not sent."
        return mend(unset) if test_to else not_set_up(unset)
    faults = []
    if "." not in settings.mail_domain:
        faults.append(
            f"SLOTCALL_MAIL_FROM: Mail would come from {settings.mail_from}, which takes no "
            "replies. Give a mailbox that someone reads"
        )
    try:
        smtp.try_sender(settings)
        if test_to:
            with smtp.Sender(settings) as sender:
                sender.transmit(_test_message(settings, test_to), "", utc_now())
    except Undelivered as error:
        about = "MAIL_FROM" if "refused the sender" in str(error) else "SMTP_URL"
        faults.append(f"SLOTCALL_{about}: {error}")
    if faults:
        return mend(*faults)
    host = urlsplit(settings.smtp_url).hostname
    return ok(f"{host} takes mail from {settings.mail_from}.{_sent(test_to)}")


def texts(settings: Settings, test_to: str | None) -> Verdict:
    if not settings.sends_texts:
        unset = "Without SLOTCALL_TWILIO_ACCOUNT, no texts are sent."
        return mend(unset) if test_to else not_set_up(unset)
    try:
        with twilio.client(settings, None) as api:
            if fault := _account_fault(api) or _sender_fault(api, settings.sms_from or ""):
                return mend(fault)
            if test_to:
                twilio.transmit(api, settings, _test_message(settings, test_to), "", timedelta())
    except httpx.HTTPError as error:
        return mend(f"SLOTCALL_TWILIO_URL: Could not use Twilio: {error or type(error).__name__}")
    except JSONDecodeError:
        return mend("SLOTCALL_TWILIO_URL: What answers there is not Twilio's API")
    except Undelivered as error:
        return mend(f"The test text was not sent. {error}")
    return ok(f"Twilio takes the account and its token.{_sent(test_to)}")


def _account_fault(api: httpx.Client) -> str | None:
    reply = api.get(f"{str(api.base_url).rstrip('/')}.json")
    if reply.status_code in (401, 403, 404):
        return (
            "SLOTCALL_TWILIO_ACCOUNT, SLOTCALL_TWILIO_TOKEN: "
            f"Twilio refused them, with status {reply.status_code}"
        )
    account = reply.raise_for_status().json()
    if account["status"] != "active":
        return f"SLOTCALL_TWILIO_ACCOUNT: The account is {account['status']}"
    if account["type"] == "Trial":
        return "SLOTCALL_TWILIO_ACCOUNT: A trial account cannot text patients. Upgrade it"
    return None


def _sender_fault(api: httpx.Client, sender: str) -> str | None:
    """A messaging service, a short code or a name is proved only by a test text."""
    if sender.startswith("+"):
        reply = api.get("/IncomingPhoneNumbers.json", params={"PhoneNumber": sender})
        if not reply.raise_for_status().json()["incoming_phone_numbers"]:
            return f"SLOTCALL_SMS_FROM: {sender} is not one of the account's numbers"
    return None


def _test_message(settings: Settings, recipient: str) -> Message:
    uid = make_msgid(domain=settings.mail_domain).strip("<>")
    words = {"subject": "A test from Slotcall", "text": TEST, "html": TEST, "sms": TEST}
    return Message(id=0, uid=uid, recipient=recipient, **words)  # No stored message has that id.


def _sent(test_to: str | None) -> str:
    return f" A test is on its way to {test_to}." if test_to else ""
