"""Twilio's Messages API."""

import base64
import hmac
from collections.abc import Iterable

import httpx

from slotcall.core.messages.attempts import Undelivered
from slotcall.core.store.settings import Settings

TIMEOUT_SECONDS = 20
UNSUBSCRIBED = "21610"
# The codes that concern one number or text. Any other passes once the account is mended.
CAUSES = {
    "21211": "The number is not valid.",
    "21408": "The account may not send to that country.",
    "21608": "A trial account cannot send to that number.",
    UNSUBSCRIBED: "The patient has opted out of text messages.",
    "21612": "The number cannot be reached from ours.",
    "21614": "The number is not a mobile.",
    "21617": "The text is too long.",
    "30003": "The phone is off or out of reach.",
    "30004": "The phone blocks our messages.",
    "30005": "The number is not in use.",
    "30006": "The number is a landline.",
    "30007": "The carrier filtered the message.",
}


class Refused(Undelivered):
    def __init__(self, code: str) -> None:
        # Twilio's own wording quotes the number, so it is not kept.
        cause = CAUSES.get(code, "The carrier did not deliver the message.")
        super().__init__(f"{cause} (Twilio {code or 'gave no code'})", permanent=True)
        self.code = code


def client(settings: Settings, transport: httpx.BaseTransport | None) -> httpx.Client:
    return httpx.Client(
        base_url=f"{settings.twilio_url}/2010-04-01/Accounts/{settings.twilio_account}",
        auth=(settings.twilio_account or "", settings.twilio_token or ""),
        timeout=TIMEOUT_SECONDS,
        transport=transport,
    )


def transmit(
    twilio: httpx.Client, settings: Settings, number: str, text: str, message_id: int
) -> None:
    sender = settings.sms_from or ""
    form = {
        "To": number,
        "Body": text,
        "MessagingServiceSid" if sender.startswith("MG") else "From": sender,
    }
    if settings.public_url.startswith("https:"):  # Twilio refuses an address that it cannot reach.
        form["StatusCallback"] = f"{settings.public_url}/twilio/status/{message_id}"
    try:
        reply = twilio.post("/Messages.json", data=form)
    except httpx.HTTPError as error:
        raise Undelivered(f"Could not reach Twilio: {error or type(error).__name__}") from error
    if reply.is_success:
        return
    try:
        code = str(reply.json()["code"])
    except (ValueError, KeyError, TypeError):
        code = "none"
    if code in CAUSES:
        raise Refused(code)
    raise Undelivered(f"Twilio answered {reply.status_code}, with error code {code}.")


def is_genuine(
    settings: Settings, path: str, fields: Iterable[tuple[str, str]], signature: str
) -> bool:
    """Twilio signs the address that it called, followed by the sorted fields."""
    if settings.twilio_token is None:
        return False
    signed = settings.public_url + path + "".join(name + value for name, value in sorted(fields))
    expected = hmac.digest(settings.twilio_token.encode(), signed.encode(), "sha1")
    return hmac.compare_digest(base64.b64encode(expected), signature.encode())
