"""Twilio's Messages API."""

import base64
import hmac
from collections.abc import Iterable
from datetime import timedelta
from urllib.parse import urlsplit

import httpx

from slotcall.common import tls
from slotcall.core.messages.attempts import Outage, Undelivered
from slotcall.core.messages.models import Message
from slotcall.core.store.settings import Settings

TIMEOUT_SECONDS = 20
UNSUBSCRIBED = "21610"
LANDLINE = "21614", "21635", "30006"
QUEUE_IS_FULL = "21611"
NEVER_LEFT = "30001", "30036"
"""It overflowed Twilio's queue or expired there, which says nothing about the number."""
SHORTEST_VALIDITY, LONGEST_VALIDITY = timedelta(minutes=10), timedelta(hours=4)
CAUSES = {
    "21211": "The number is not valid.",
    "21266": "The number is our own.",
    "21408": "The account may not send to that country.",
    "21606": "The account may not send from SLOTCALL_SMS_FROM.",
    "21608": "A trial account cannot send to that number.",
    UNSUBSCRIBED: "The patient has opted out of text messages.",
    "21612": "The number cannot be reached from ours.",
    "21614": "The number is not a mobile.",
    "21617": "The text is too long.",
    "21635": "The number is a landline.",
    "30003": "The phone is off or out of reach.",
    "30004": "The phone blocks our messages.",
    "30005": "The number is not in use.",
    "30006": "The number is a landline.",
    "30007": "The carrier filtered the message.",
}


class Refused(Undelivered):
    def __init__(self, code: str) -> None:
        # Twilio's own wording quotes the number, so it is not kept.
        cause = CAUSES.get(code, "The text was not delivered.")
        super().__init__(f"{cause} (Twilio {code or 'gave no code'})", permanent=True)
        self.code = code


def client(settings: Settings, transport: httpx.BaseTransport | None) -> httpx.Client:
    return httpx.Client(
        base_url=f"{settings.twilio_url}/2010-04-01/Accounts/{settings.twilio_account}",
        auth=(settings.twilio_account or "", settings.twilio_token or ""),
        timeout=TIMEOUT_SECONDS,
        transport=transport,
        verify=tls.context(),
    )


def transmit(
    twilio: httpx.Client, settings: Settings, message: Message, link: str, of_use: timedelta
) -> None:
    """Left alone, Twilio would hold a text in its own queue for up to ten hours."""
    validity = max(SHORTEST_VALIDITY, min(of_use, LONGEST_VALIDITY))
    sender = settings.sms_from or ""
    form = {
        "To": message.recipient,
        "Body": (message.sms or "").replace(message.link_mark, link),
        "ValidityPeriod": str(validity // timedelta(seconds=1)),
        "MessagingServiceSid" if sender.startswith("MG") else "From": sender,
    }
    if settings.public_url.startswith("https:"):  # Twilio refuses an address that it cannot reach.
        form["StatusCallback"] = f"{settings.public_url}/twilio/status/{message.id}"
    try:
        reply = twilio.post("/Messages.json", data=form)
    except httpx.HTTPError as error:
        raise Outage(f"Could not reach Twilio: {error or type(error).__name__}") from error
    if reply.is_success:
        return
    try:
        code = str(reply.json()["code"])
    except (ValueError, KeyError, TypeError):
        code = ""
    # Signing in, the rate and Twilio's own faults each have another status.
    if reply.status_code == httpx.codes.BAD_REQUEST and code != QUEUE_IS_FULL:
        raise Refused(code)
    raise Outage(f"Twilio answered {reply.status_code}, with error code {code or 'none'}.")


def is_genuine(
    settings: Settings, path: str, fields: Iterable[tuple[str, str]], signature: str
) -> bool:
    """Twilio signs the address that it called, with or without the port, and the sorted fields."""
    if settings.twilio_token is None:
        return False
    url = urlsplit(settings.public_url)
    host = url.netloc.rpartition(":")[0] if url.port else url.netloc
    port = url.port or {"http": 80, "https": 443}[url.scheme]
    rest = path + "".join(name + value for name, value in sorted(fields))
    digests = (
        hmac.digest(settings.twilio_token.encode(), f"{url.scheme}://{each}{rest}".encode(), "sha1")
        for each in (host, f"{host}:{port}")
    )
    return any(hmac.compare_digest(base64.b64encode(each), signature.encode()) for each in digests)
