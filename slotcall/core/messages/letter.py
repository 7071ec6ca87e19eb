"""What someone is told, and its form for each channel."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape

from slotcall.common.language import gettext, spoken
from slotcall.core.messages import texts
from slotcall.core.messages.models import Message
from slotcall.core.messages.routes import contact_of
from slotcall.core.patients.models import CarerGets, Channel
from slotcall.core.store.db import Json
from slotcall.core.store.settings import Settings

_templates = Environment(
    loader=PackageLoader("slotcall.core.messages"),
    autoescape=select_autoescape(["html"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    auto_reload=False,
)
_templates.globals.update(_=gettext, spoken=spoken)


class Change(StrEnum):
    """What is new about a visit, other than its time."""

    BOOKED = "booked"
    ROOM = "room"
    LENGTH = "length"
    PREPARATION = "preparation"
    PLACE = "place"
    KEPT_TIMES_ENDED = "kept_times_ended"
    CORRECTION = "correction"
    """What they last heard of it was a mistake."""


class News(NamedTuple):
    """All that a patient has yet to hear about one visit."""

    uid: str
    department_id: int | None
    start: datetime
    stands: bool = True
    left: Sequence[datetime] = ()
    """Earlier times that they may still go by."""
    changes: frozenset[Change] = frozenset()


class Online(str):
    """A paragraph that speaks of the link, which a letter by post does not have."""


class Sealed(str):
    """A paragraph for a letter by post alone. An envelope is private, so this may be clinical."""


@dataclass(frozen=True)
class Letter:
    """Mail and texts are not private.

    They name no department, resource, priority or note, since even "Oncology" is a clinical
    detail: those are behind the link.
    """

    kind: str
    subject: str
    paragraphs: Sequence[str]
    link_label: str | None = None
    link_needed_until: datetime | None = None
    calendar: str | None = None
    brief: Sequence[str] | None = None
    """For a text message, in place of the paragraphs."""
    about: Json = field(default_factory=dict)
    news: Sequence[News] = ()
    is_owed: bool = False
    """If no message can bring it, staff must. That is always so for news of a visit."""
    phone: str | None = None
    """For help, where there is no referral whose department has one."""


def put_into(message: Message, letter: Letter, settings: Settings) -> None:
    """Word the message for its channel. Call this while speaking the patient's language."""
    patient, referral, channel = message.patient, message.referral, message.channel
    name = message.surgeon.name if message.surgeon else ""
    if patient:
        name = contact_of(patient, copy=message.is_copy).name
    is_for_carer = message.is_copy or (patient and patient.carer_gets is CarerGets.ALL)
    is_online = channel in (Channel.EMAIL, Channel.SMS)
    paragraphs = (letter.brief if channel is Channel.SMS else None) or letter.paragraphs
    left_out = Sealed if is_online else Online
    shown = [each for each in paragraphs if not isinstance(each, left_out)]
    link = message.link_mark if referral and is_online else None
    message.kind, message.subject = letter.kind, letter.subject
    if patient and is_for_carer:  # Or they might take it for a visit of their own.
        first = texts.first_name(patient.name)
        message.subject = gettext("For %(name)s: %(subject)s", name=first, subject=letter.subject)
    message.calendar, message.html, message.sms = letter.calendar, "", None
    if channel is Channel.SMS and patient:
        message.text = message.sms = texts.of(settings, patient, " ".join(shown), link)
        return
    context = {
        "letter": letter,
        "subject": message.subject,
        "paragraphs": shown,
        "has_calendar": is_online and bool(letter.calendar),
        "link": link,
        "name": name,
        "patient": patient.name if patient and is_for_carer else None,
        "is_copy": message.is_copy,
        "phone": referral.department.phone if referral else letter.phone,
        "department": referral.department.name
        if referral and not (is_online or letter.news)
        else None,
        "hospital": settings.hospital_name,
    }
    message.text = _templates.get_template("letter.txt").render(context)
    if is_online and message.id:  # Only sending needs it, and that words a stored message again.
        message.html = _templates.get_template("letter.html").render(context)
