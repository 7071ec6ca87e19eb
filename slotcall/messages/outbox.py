"""Queue mail to patients."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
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
    link_label: str
    link_needed_until: datetime
    calendar: str | None = None


def send(tx: Transaction, referral: Referral, letter: Letter) -> None:
    """Queue a letter, unless the patient has no email address."""
    if referral.patient.email is None:
        return
    message = Message(
        referral_id=referral.id,
        kind=letter.kind,
        uid=f"{uuid4()}@{tx.settings.mail_domain}",
        recipient=referral.patient.email,
        subject=letter.subject,
        calendar=letter.calendar,
        link_needed_until=letter.link_needed_until,
        created_at=tx.now,
        due_at=tx.now,
    )
    context = {
        "letter": letter,
        "link": message.link_mark,
        "name": referral.patient.name,
        "phone": referral.department.phone,
        "hospital": tx.settings.hospital_name,
    }
    message.text = _templates.get_template("letter.txt").render(context)
    message.html = _templates.get_template("letter.html").render(context)
    tx.db.add(message)


def resend(tx: Transaction, message_id: int) -> Message:
    """Try a failed message again, at the patient's present address."""
    message = tx.locked(Message, message_id)
    if message.status is not MessageStatus.FAILED:
        raise CannotResend(
            f"Only a failed message can be sent again; this one is {message.status}."
        )
    address = tx.get(Referral, message.referral_id).patient.email
    if address is None:
        raise CannotResend("The patient has no email address. Add one first.")
    message.recipient, message.status = address, MessageStatus.PENDING
    message.attempts, message.due_at = 0, tx.now
    log.record(tx, "message.resent", message.id)
    return message
