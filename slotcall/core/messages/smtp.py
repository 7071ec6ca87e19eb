"""Turn a stored message into MIME and hand it to the mail server."""

import re
import smtplib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from datetime import datetime
from email.headerregistry import Address, HeaderRegistry
from email.message import EmailMessage
from email.policy import SMTP
from functools import cache
from html import escape
from urllib.parse import unquote, urlsplit

from slotcall.common import tls
from slotcall.core.messages.attempts import Outage, Undelivered
from slotcall.core.messages.models import Message
from slotcall.core.store.settings import SMTP_PORTS, Settings

TIMEOUT_SECONDS = 20
MESSAGES_PER_CONNECTION = 100

Connect = Callable[[str, str], AbstractContextManager[smtplib.SMTP]]

# Servers word these as they please. The codes are RFC 3463's, Microsoft 365's and Gmail's.
_ABOUT_OUR_ACCOUNT = re.compile(
    r"(?i)^5\.(1\.(7|8|90)|2\.25\d|4\.5|7\.(57|60))\b|^4\.3\.2\b"
    r"|sender|send ?as\b|sending|submission|throttl|daily"
)
_ABOUT_A_QUOTA = re.compile(r"(?i)quota|limit|^5\.2\.[02]\b")
_ABOUT_THE_ADDRESS = re.compile(r"5\.(1\.([1-6]|10)|2\.1)\b")


class _Headers(HeaderRegistry):
    """The library makes a new class for each header that it reads, which is slow."""

    __getitem__ = cache(HeaderRegistry.__getitem__)


# Not every relay takes 8-bit bodies.
_POLICY = SMTP.clone(cte_type="7bit", header_factory=_Headers())


@contextmanager
def connected(url: str, own_name: str) -> Iterator[smtplib.SMTP]:
    """Open the mail server. Failing to is never permanent: it is no message's fault."""
    parts = urlsplit(url)
    address = (parts.hostname or "", parts.port or SMTP_PORTS[parts.scheme], own_name)
    server: smtplib.SMTP | None = None
    try:
        try:
            if parts.scheme == "smtps":
                server = smtplib.SMTP_SSL(*address, timeout=TIMEOUT_SECONDS, context=tls.context())
            else:
                server = smtplib.SMTP(*address, timeout=TIMEOUT_SECONDS)
            if parts.scheme == "smtp+starttls":
                server.starttls(context=tls.context())
            if parts.username:
                server.login(unquote(parts.username), unquote(parts.password or ""))
        except (OSError, UnicodeError) as error:
            raise Outage(f"Could not use the mail server: {error}") from error
        yield server
    finally:
        if server is not None:
            with suppress(OSError):
                server.quit()
            server.close()


class Sender(ExitStack):
    """It connects once there is something to send."""

    def __init__(self, settings: Settings, connect: Connect = connected) -> None:
        super().__init__()
        self._settings, self._connect, self._count = settings, connect, 0

    def transmit(self, message: Message, link: str, now: datetime) -> None:
        settings = self._settings
        if self._count % MESSAGES_PER_CONNECTION == 0:
            self.close()
            opened = self._connect(settings.smtp_url or "", settings.mail_domain)
            self._server = self.enter_context(opened)
        self._count += 1
        mail = compose(settings, message, link, now).as_bytes()
        try:
            self._server.sendmail(settings.mail_from, [message.recipient], mail)
        except smtplib.SMTPSenderRefused as error:
            raise _refused("sender", error.smtp_code, error.smtp_error) from error
        except smtplib.SMTPRecipientsRefused as error:
            raise _refused("address", *error.recipients[message.recipient]) from error
        except smtplib.SMTPDataError as error:
            raise _refused("message", error.smtp_code, error.smtp_error) from error
        except OSError as error:
            raise Outage(f"The mail server did not take the message: {error}") from error


def try_sender(settings: Settings) -> None:
    """Go as far as naming the sender. With no recipient, nothing is sent."""
    with connected(settings.smtp_url or "", settings.mail_domain) as server:
        try:
            server.ehlo_or_helo_if_needed()
            code, reply = server.mail(settings.mail_from)
        except OSError as error:
            raise Outage(f"Could not use the mail server: {error}") from error
    if code != 250:
        raise _refused("sender", code, reply)


def compose(settings: Settings, message: Message, link: str, now: datetime) -> EmailMessage:
    mail = EmailMessage(_POLICY)
    mail["From"] = _address(settings.mail_from, settings.hospital_name)
    mail["To"] = _address(message.recipient)
    mail["Subject"] = message.subject
    mail["Date"] = now
    mail["Message-ID"] = f"<{message.uid}>"
    mail["Auto-Submitted"] = "auto-generated"
    mail.set_content(message.text.replace(message.link_mark, link))
    mail.add_alternative(message.html.replace(message.link_mark, escape(link)), subtype="html")
    # An iTIP message has one appointment, so an itinerary is several files.
    calendars = re.findall(
        r"(?ms)^BEGIN:VCALENDAR\r\n.*?^END:VCALENDAR\r\n", message.calendar or ""
    )
    for number, calendar in enumerate(calendars, 1):
        mail.add_attachment(
            calendar,
            subtype="calendar",
            filename=f"appointment-{number}.ics" if len(calendars) > 1 else "appointment.ics",
            params={"method": "CANCEL" if "\r\nMETHOD:CANCEL\r\n" in calendar else "REQUEST"},
        )
    return mail


def _address(email: str, name: str = "") -> Address:
    username, _, domain = email.rpartition("@")
    return Address(name, username, domain)


def _refused(what: str, code: int, reply: bytes | str) -> Undelivered:
    text = reply.decode(errors="replace") if isinstance(reply, bytes) else reply
    cause = f"The mail server refused the {what}: {code} {text}"
    names_address = bool(_ABOUT_THE_ADDRESS.match(text))
    words = re.sub(r"\S+@\S+", "", text)  # An address can have any word in it.
    # At the address, a quota is the patient's own. After the message, it is ours.
    is_ours = _ABOUT_OUR_ACCOUNT.search(words) or (
        what == "message" and _ABOUT_A_QUOTA.search(words)
    )
    if what == "sender" or code in (421, 530) or (is_ours and not names_address):
        return Outage(cause)
    # Our messages are all alike, and "relaying denied" (5.7.x) passes once the server is mended.
    is_theirs = names_address or (what == "address" and not text.startswith("5.7."))
    return Undelivered(cause, permanent=code >= 500 and is_theirs)
