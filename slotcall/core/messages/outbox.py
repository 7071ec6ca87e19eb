"""Queue messages to patients and surgeons."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from sqlalchemy import ColumnElement, update

from slotcall.common.errors import Conflict
from slotcall.common.language import gettext, spoken
from slotcall.core.audit import log
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import Route, by_email, route_to
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction

_templates = Environment(
    loader=PackageLoader("slotcall.core.messages"),
    autoescape=select_autoescape(["html"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
_templates.globals.update(_=gettext, spoken=spoken)

LONGEST_TEXT = 1200
"""Of a text message's news. With the name and the link, it stays under Twilio's 1,600."""
_OVERTAKEN = "invitation", "not_placed"
"""The kinds that only say how things stand, and so are of no use once that changes."""


class CannotResend(Conflict):
    pass


@dataclass(frozen=True)
class Letter:
    """What a patient is told.

    Mail is not private. A letter names no department, resource, priority or note, since even
    "Oncology" is a clinical detail: those are behind the link.
    """

    kind: str
    subject: str
    paragraphs: Sequence[str]
    link_label: str | None = None
    link_needed_until: datetime | None = None
    calendar: str | None = None
    brief: str | None = None
    """For a text message, in place of the paragraphs."""


class Addressee(NamedTuple):
    name: str
    route: Route | None
    timezone: str
    help_phone: str | None = None
    referral_id: int | None = None
    patient_id: int | None = None
    surgeon_id: int | None = None


def send(tx: Transaction, referral: Referral, letter: Letter) -> None:
    """Call this while speaking the patient's language."""
    patient, department = referral.patient, referral.department
    contact = patient.name, route_to(patient, tx.settings), department.timezone, department.phone
    send_to(tx, Addressee(*contact, referral.id, patient.id), letter)


def send_to(tx: Transaction, to: Addressee, letter: Letter) -> None:
    """Queue a letter, unless nothing can reach them."""
    if to.route is None or tx.silent:
        return
    message = Message(
        referral_id=to.referral_id,
        patient_id=to.patient_id,
        surgeon_id=to.surgeon_id,
        timezone=to.timezone,
        kind=letter.kind,
        uid=f"{uuid4()}@{tx.settings.mail_domain}",
        channel=to.route.channel,
        recipient=to.route.address,
        subject=letter.subject,
        calendar=letter.calendar,
        link_needed_until=letter.link_needed_until or tx.now,
        created_at=tx.now,
        due_at=tx.send_from or tx.now,
    )
    context = {
        "letter": letter,
        "link": message.link_mark if to.referral_id else None,
        "name": to.name,
        "phone": to.help_phone,
        "hospital": tx.settings.hospital_name,
    }
    message.text = _templates.get_template("letter.txt").render(context)
    message.html = _templates.get_template("letter.html").render(context)
    news = (letter.brief or " ".join(letter.paragraphs))[:LONGEST_TEXT]
    message.sms = " ".join(_templates.get_template("text.txt").render(context, news=news).split())
    tx.db.add(message)


def drop(tx: Transaction, kind: str, referral_ids: Sequence[int]) -> None:
    """Stop what has not gone yet, as it is no longer true."""
    drop_where(tx, Message.referral_id.in_(referral_ids), Message.kind == kind)


def drop_where(tx: Transaction, *which: ColumnElement[bool]) -> None:
    unsent = Message.status.in_([MessageStatus.PENDING, MessageStatus.FAILED])
    tx.db.execute(update(Message).where(unsent, *which).values(status=MessageStatus.DROPPED))


def overtake(tx: Transaction, referral_ids: Sequence[int]) -> None:
    """Their appointment changes. What waits for the morning must not arrive after that news."""
    untried = Message.referral_id.in_(referral_ids), Message.attempts == 0
    drop_where(tx, *untried, Message.due_at > tx.now, Message.kind.in_(_OVERTAKEN))
    start = tx.send_from or tx.now
    held = update(Message).where(*untried, Message.status == MessageStatus.PENDING)
    tx.db.execute(held.where(Message.due_at > start).values(due_at=start))


def resend(tx: Transaction, message_id: int) -> Message:
    """Try a failed message again, at its person's present address."""
    message = tx.locked(Message, message_id)
    if message.status is not MessageStatus.FAILED:
        raise CannotResend(
            f"Only a failed message can be sent again; this one is {message.status}."
        )
    if not reroute(tx, message):
        raise CannotResend("No message can reach them. Add an email address or a mobile number.")
    log.record(tx, "message.resent", message.id)
    return message


def reroute(tx: Transaction, message: Message) -> bool:
    """Queue it afresh by whatever reaches its person now, if anything does."""
    route = by_email(message.person.email if message.person else None)
    if message.patient and (message.sms or message.patient.deceased):
        route = route_to(message.patient, tx.settings)
    if route:
        message.channel, message.recipient = route
        message.status, message.attempts, message.due_at = MessageStatus.PENDING, 0, tx.now
    return route is not None
