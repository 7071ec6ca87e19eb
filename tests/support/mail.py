"""A real SMTP server that keeps what it is sent."""

import email
import email.policy
import re

from aiosmtpd.controller import Controller
from icalendar import Calendar

from tests.support.servers import free_port


class Mailbox:
    def __init__(self, **server_options):
        self.port = free_port()
        self.url = f"smtp://127.0.0.1:{self.port}"
        self.messages = []
        self.refusals = {}
        self.trouble = {}
        """The reply to every MAIL, RCPT or DATA, by the command."""
        self.takes, self.connections = None, 0
        """With `takes`, it answers 421 after that many messages on a connection."""
        self._options = server_options
        self._server = None

    def start(self):
        self._server = Controller(self, hostname="127.0.0.1", port=self.port, **self._options)
        self._server.start()

    def stop(self):
        if self._server:
            self._server.stop()
            self._server = None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    async def handle_EHLO(self, server, session, envelope, name, replies):  # noqa: N802
        session.host_name, session.taken = name, 0
        self.connections += 1
        return replies

    async def handle_MAIL(self, server, session, envelope, address, options):  # noqa: N802
        envelope.mail_from = address
        if session.taken == self.takes:
            return "421 4.4.2 Message submission rate for this client has exceeded the limit"
        return self.trouble.get("MAIL", "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):  # noqa: N802
        if address in self.refusals:
            return self.refusals[address]
        envelope.rcpt_tos.append(address)
        return self.trouble.get("RCPT", "250 OK")

    async def handle_DATA(self, server, session, envelope):  # noqa: N802
        if "DATA" in self.trouble:
            return self.trouble["DATA"]
        session.taken += 1
        self.messages.append(
            email.message_from_bytes(envelope.content, policy=email.policy.default)
        )
        return "250 OK"

    def to(self, name):
        return [each for each in self.messages if each["To"] == f"{name.lower()}@example.org"]


def text_of(message, kind="plain"):
    return message.get_body((kind,)).get_content()


def link_in(message):
    return re.search(r"http\S+/p/[\w-]+", text_of(message))[0]


def calendar_in(message):
    [part] = (part for part in message.walk() if part.get_content_type() == "text/calendar")
    calendar = Calendar.from_ical(part.get_content())
    assert part.get_param("method") == calendar["METHOD"]
    return calendar
