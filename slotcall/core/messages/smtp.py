"""Turn a stored message into MIME and hand it to the mail server."""

import re
import smtplib
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from email.headerregistry import Address, HeaderRegistry
from email.message import EmailMessage
from email.policy import SMTP
from functools import cache
from html import escape
from urllib.parse import unquote, urlsplit

from slotcall.core.messages.attempts import Undelivered
from slotcall.core.messages.models import Message
from slotcall.core.store.settings import SMTP_PORTS, Settings

TIMEOUT_SECONDS = 20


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
                tls = ssl.create_default_context()
                server = smtplib.SMTP_SSL(*address, timeout=TIMEOUT_SECONDS, context=tls)
            else:
                server = smtplib.SMTP(*address, timeout=TIMEOUT_SECONDS)
            if parts.scheme == "smtp+starttls":
                server.starttls(context=ssl.create_default_context())
            if parts.username:
                server.login(unquote(parts.username), unquote(parts.password or ""))
        except (OSError, UnicodeError) as error:
            raise Undelivered(f"Could not use the mail server: {error}") from error
        yield server
    finally:
        if server is not None:
            with suppress(OSError):
                server.quit()
            server.close()


def transmit(server: smtplib.SMTP, settings: Settings, message: Message, link: str) -> None:
    mail = compose(settings, message, link)
    try:
        server.sendmail(settings.mail_from, [message.recipient], mail.as_bytes())
    except smtplib.SMTPRecipientsRefused as error:
        raise _refused("address", *error.recipients[message.recipient]) from error
    except smtplib.SMTPDataError as error:
        raise _refused("message", error.smtp_code, error.smtp_error) from error
    except OSError as error:
        raise Undelivered(f"The mail server did not take the message: {error}") from error


def compose(settings: Settings, message: Message, link: str) -> EmailMessage:
    mail = EmailMessage(_POLICY)
    mail["From"] = _address(settings.mail_from, settings.hospital_name)
    mail["To"] = _address(message.recipient)
    mail["Subject"] = message.subject
    mail["Date"] = message.created_at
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
    # "Sign in first" and "relaying denied" (5.7.x) pass once the server's set-up is mended.
    about_our_access = code == 530 or text.startswith("5.7.")
    return Undelivered(cause, permanent=code >= 500 and not about_our_access)
