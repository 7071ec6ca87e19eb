"""All that has been done for one patient, and sent to them: from the audit log and the messages."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, NamedTuple

from sqlalchemy import or_, select
from sqlalchemy.orm import defer

from slotcall.core.audit.models import AuditEntry
from slotcall.core.changes.models import Outbound
from slotcall.core.messages.models import Message
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import SYSTEM, Actor, Transaction
from slotcall.features.calls.models import Invitation
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.sending.models import TextReply
from slotcall.features.theatre.models import Surgery, TheatreDay

_NO_CHANGE = "patient.read", "referral.kept_bid_ended"
_CAUSES = "appointment.undone", "appointment.restored", "appointment.time_closed"
"""Each is logged just before the change that it explains."""
_THE_PATIENT = Actor("patient", "")


class Event(NamedTuple):
    at: datetime
    actor: Actor
    action: str
    subject: Any
    """A patient, referral, appointment, message or reply; or a surgery or visit, with its day."""
    details: Json


def of(tx: Transaction, patient: Patient, referrals: Sequence[Referral]) -> list[Event]:
    """The latest first. Of what happened at one moment, messages come after the change."""
    events = [*_logged(tx, patient, referrals), *_written(tx, patient)]
    return sorted(events, key=lambda each: each.at)[::-1]


def _logged(tx: Transaction, patient: Patient, referrals: Sequence[Referral]) -> Iterator[Event]:
    subjects = _subjects(tx, patient, referrals)
    invited = select(Invitation.call_id).where(Invitation.referral_id.in_(subjects["referral"]))
    about = [
        (AuditEntry.subject == n) & AuditEntry.subject_id.in_(ids) for n, ids in subjects.items()
    ]
    own = select(AuditEntry).where(or_(*about), AuditEntry.action.not_in(_NO_CHANGE))
    answers = select(AuditEntry).where(
        AuditEntry.subject == "call",
        AuditEntry.subject_id.in_(invited),
        AuditEntry.action == "call.answered",
        AuditEntry.details["referral_id"].as_integer().in_(subjects["referral"]),
    )
    causes: dict[int, str] = {}
    for each in sorted([*tx.db.scalars(own), *tx.db.scalars(answers)], key=lambda row: row.id):
        if each.action in _CAUSES:
            causes[each.subject_id] = each.action.partition(".")[2]
            continue
        cause = causes.pop(each.subject_id, None) if each.subject == "appointment" else None
        subject = (
            subjects["referral"][each.details["referral_id"]]
            if each.subject == "call"
            else subjects[each.subject][each.subject_id]
        )
        actor = Actor(each.actor_kind, each.actor)
        yield Event(
            each.at, actor, each.action, subject, _with_times(each.details) | {"cause": cause}
        )


def _subjects(
    tx: Transaction, patient: Patient, referrals: Sequence[Referral]
) -> dict[str, Mapping[int, Any]]:
    """By their name in the audit log, and their id."""
    appointments = {each.id: each for referral in referrals for each in referral.appointments}
    changes = select(Outbound.id, Outbound.appointment_id)
    changes = changes.where(Outbound.appointment_id.in_(appointments))
    surgeries = select(Surgery, TheatreDay).join(TheatreDay).where(Surgery.patient_id == patient.id)
    visits = select(Visit, ClinicDay).join(ClinicDay).where(Visit.patient_id == patient.id)
    former_ids = (each.former_id for each in patient.old_numbers)
    return {
        "patient": dict.fromkeys([patient.id, *former_ids], patient),
        "referral": {each.id: each for each in referrals},
        "appointment": appointments,
        "write_back": {number: appointments[own] for number, own in tx.db.execute(changes)},
        "surgery": {row[0].id: tuple(row) for row in tx.db.execute(surgeries)},
        "clinic_visit": {row[0].id: tuple(row) for row in tx.db.execute(visits)},
    }


def _with_times(details: Json) -> Json:
    """The log holds them as text."""
    found = {"start": details.get("start"), "left": details.get("moved_from", {}).get("start")}
    return details | {name: datetime.fromisoformat(at) for name, at in found.items() if at}


def _written(tx: Transaction, patient: Patient) -> Iterator[Event]:
    messages = select(Message).filter_by(patient_id=patient.id).order_by(Message.id)
    for message in tx.db.scalars(messages.options(defer(Message.html), defer(Message.text))):
        yield Event(message.sent_at or message.created_at, SYSTEM, "message.written", message, {})
        if message.told_at and message.told_by:
            yield Event(
                message.told_at, Actor("user", message.told_by), "message.told", message, {}
            )
    for reply in tx.db.scalars(select(TextReply).filter_by(patient_id=patient.id)):
        yield Event(reply.received_at, _THE_PATIENT, "reply.received", reply, {})
        if reply.done_at and reply.done_by:
            yield Event(reply.done_at, Actor("user", reply.done_by), "reply.done", reply, {})
