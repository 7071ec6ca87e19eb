"""Queue mail to patients and surgeons."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from slotcall.audit import log
from slotcall.errors import Conflict
from slotcall.messages.models import Message, MessageStatus
from slotcall.patients.models import Referral
from slotcall.service import Transaction

_templates = Environment(
    loader=PackageLoader("slotcall.messages", "templates/mail"),
    autoescape=select_autoescape(["html"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)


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


class Addressee(NamedTuple):
    name: str
    email: str | None
    timezone: str
    help_phone: str | None = None
    referral_id: int | None = None
    patient_id: int | None = None
    surgeon_id: int | None = None


def send(tx: Transaction, referral: Referral, letter: Letter) -> None:
    patient, department = referral.patient, referral.department
    contact = patient.name, patient.email, department.timezone, department.phone
    send_to(tx, Addressee(*contact, referral.id, patient.id), letter)


def send_to(tx: Transaction, to: Addressee, letter: Letter) -> None:
    """Queue a letter, unless they have no email address."""
    if to.email is None:
        return
    message = Message(
        referral_id=to.referral_id,
        patient_id=to.patient_id,
        surgeon_id=to.surgeon_id,
        timezone=to.timezone,
        kind=letter.kind,
        uid=f"{uuid4()}@{tx.settings.mail_domain}",
        recipient=to.email,
        subject=letter.subject,
        calendar=letter.calendar,
        link_needed_until=letter.link_needed_until or tx.now,
        created_at=tx.now,
        due_at=tx.now,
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
    tx.db.add(message)


def resend(tx: Transaction, message_id: int) -> Message:
    """Try a failed message again, at its person's present address."""
    message = tx.locked(Message, message_id)
    if message.status is not MessageStatus.FAILED:
        raise CannotResend(
            f"Only a failed message can be sent again; this one is {message.status}."
        )
    address = message.person.email if message.person else None
    if address is None:
        raise CannotResend("They have no email address. Add one first.")
    message.recipient, message.status = address, MessageStatus.PENDING
    message.attempts, message.due_at = 0, tx.now
    log.record(tx, "message.resent", message.id)
    return message
