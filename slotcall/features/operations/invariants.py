"""What must be true of any database. Each query finds the ids of the rows that break one rule."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Select, case, func, select
from sqlalchemy.orm import QueryableAttribute

from slotcall.core.audit.models import AuditEntry
from slotcall.core.booking import holds
from slotcall.core.booking.models import Opening, Slot
from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.jobs.models import UNFINISHED, Job, JobStatus
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    WriteBack,
)
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation, Outcome, Round
from slotcall.features.operations import agreement

PATIENCE = timedelta(minutes=5)
STUCK_AFTER = timedelta(hours=1)


Rules = dict[str, Select[int]]


class Finding(NamedTuple):
    rule: str
    ids: list[int]
    """Of the kind of row that the rule names first. Empty if it holds."""


def check(tx: Transaction) -> list[Finding]:
    rules = _calendar(tx.now) | _calls() | _write_back() | _work(tx.now)
    found = {rule: tx.db.scalars(query) for rule, query in rules.items()}
    return [Finding(rule, sorted(set(ids))) for rule, ids in (found | agreement.check(tx)).items()]


def _calendar(now: datetime) -> Rules:
    standing = select(Appointment.id).where(Appointment.stands)
    until = func.coalesce(Appointment.kept_until, Appointment.end)
    held = select(Slot.id).where(Slot.appointment_id == Appointment.id)
    under = select(Slot.id).where(
        Slot.resource_id == Appointment.resource_id,
        Slot.start >= Appointment.start,
        Slot.start < until,
    )
    whole = (
        held.where(Slot.start == Appointment.start).exists()
        & held.where(Slot.end == until).exists()
        & ~under.where(Slot.appointment_id.is_distinct_from(Appointment.id)).exists()
    )
    covering = select(Appointment.id).where(
        Appointment.status != AppointmentStatus.CANCELLED,
        Appointment.id == Slot.appointment_id,
        Appointment.resource_id == Slot.resource_id,
        (Appointment.start <= Slot.start) & (until >= Slot.end)
        | Appointment.irregular & (Appointment.start < Slot.end) & (until > Slot.start),
    )
    on_offer = select(Slot.id).where(
        Slot.resource_id == Appointment.resource_id,
        Slot.start < Appointment.end,
        Slot.end > Appointment.start,
        Slot.end > now,
        Slot.appointment_id.is_(None),
    )
    at_opening = standing.where(
        Appointment.id == Opening.appointment_id,
        Appointment.resource_id == Opening.resource_id,
        Appointment.start == Opening.start,
    )
    has_one = standing.where(Appointment.referral_id == Referral.id).exists()
    stored = select(Appointment.id).where(Appointment.id == AuditEntry.subject_id)
    return {
        "A slot overlaps no other": _overlapping(select(Slot.id), Slot, Slot.resource_id),
        "A slot is held only by an appointment at that time": select(Slot.id).where(
            Slot.appointment_id.is_not(None), ~covering.exists()
        ),
        "An opening is held only by an appointment at that time": select(Opening.id).where(
            Opening.appointment_id.is_not(None), ~at_opening.exists()
        ),
        "An appointment holds all of its slots": standing.where(
            case((Appointment.irregular, on_offer.exists()), else_=~whole)
        ),
        # Two records that were merged may each have had a visit at one time in the past. The
        # master's overlaps are listed for staff instead.
        "An appointment overlaps no other of its patient": _overlapping(
            standing.join(Referral).where(Appointment.end > now, ~Appointment.in_master),
            Appointment,
            Referral.patient_id,
        ),
        "An appointment that was acknowledged is stored": _logged("appointment.booked").where(
            ~stored.exists()
        ),
        "A referral is booked if, and only if, it has an appointment": select(Referral.id).where(
            (Referral.status == ReferralStatus.BOOKED) != has_one
        ),
    }


def _calls() -> Rules:
    applied = Call.status == CallStatus.APPLIED
    has_round = select(Round.id).where(Round.call_id == Call.id).exists()
    repeated = _logged("call.applied").group_by(AuditEntry.subject_id).having(func.count() > 1)
    failed = select(Job.id).where(Job.id == Call.job_id, Job.status == JobStatus.FAILED)
    # A rolling result that was never approved hands its answers on to the next call.
    handed_on = AuditEntry.subject_id.in_(
        select(Call.id).where(Call.is_rolling, Call.status == CallStatus.CANCELLED)
    )
    answered = select(Invitation.id).where(
        (Invitation.call_id == AuditEntry.subject_id)
        | (handed_on & (Invitation.call_id > AuditEntry.subject_id)),
        Invitation.referral_id == AuditEntry.details["referral_id"].as_integer(),
        Invitation.answer != Answer.NONE,
    )
    decided = select(Outcome.id).join(Round)
    decided = decided.where(Round.call_id == Call.id, Outcome.referral_id == Invitation.referral_id)
    return {
        "A call has a round if, and only if, it is applied": select(Call.id).where(
            applied != has_round
        ),
        "A call is applied only once": repeated,
        "A call that has closed is not left with a failed round": select(Call.id).where(
            Call.status == CallStatus.CLOSED, Call.job_id.is_(None) | failed.exists()
        ),
        "A call has every answer that was acknowledged": _logged("call.answered").where(
            ~answered.exists()
        ),
        "An invitation's bid took part in the round": select(Invitation.id)
        .join(Call)
        .where(applied, Invitation.answer == Answer.BID, ~decided.exists()),
    }


def _write_back() -> Rules:
    waiting = select(Outbound.id).where(Outbound.status == OutboundStatus.WAITING)
    own = waiting.join(Appointment).where(Appointment.referral_id == Referral.id)
    leaving = waiting.where(
        Outbound.from_resource_id == Slot.resource_id,
        Outbound.from_start < Slot.end,
        Outbound.from_end > Slot.start,
    )
    return {
        "A referral awaits the master if, and only if, a change of it does": select(
            Referral.id
        ).where(
            Referral.write_back.is_not_distinct_from(WriteBack.WAITING)
            != own.where(Outbound.before.is_not(None)).exists()
        ),
        "A slot is held for the master only while a change waits": select(Slot.id).where(
            Slot.held_until == holds.FOR_MASTER, ~leaving.exists()
        ),
    }


def _work(now: datetime) -> Rules:
    unattended = Message.due_at < now - PATIENCE
    stuck = Message.error.is_not(None) & (Message.created_at < now - STUCK_AFTER)
    return {
        "A job is not left unattended": select(Job.id).where(
            Job.status.in_(UNFINISHED), Job.due_at < now - PATIENCE
        ),
        "A message is not left unsent": select(Message.id).where(
            Message.status == MessageStatus.PENDING, unattended | stuck
        ),
    }


def _logged(action: str) -> Select[int]:
    subject = action.partition(".")[0]
    return select(AuditEntry.subject_id).filter_by(subject=subject, action=action)


def _overlapping(
    rows: Select[int], table: type[Slot | Appointment], owner: QueryableAttribute[int]
) -> Select[int]:
    previous_end = func.lag(table.end).over(partition_by=owner, order_by=(table.start, table.id))
    ordered = rows.add_columns(table.start, previous_end.label("previous_end")).subquery()
    return select(ordered.c.id).where(ordered.c.start < ordered.c.previous_end)
