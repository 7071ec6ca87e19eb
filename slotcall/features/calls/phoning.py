"""Patients whom no message reaches in time, and whom staff must ask."""

from datetime import timedelta

from sqlalchemy import Select, exists, select
from sqlalchemy.orm import aliased

from slotcall.core.audit import log
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Availability,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction
from slotcall.features.calls import queries
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation

MOST_TO_ASK = 8
"""While the list is full, those who would join it keep their place in line."""
LISTED_FOR = timedelta(weeks=2)


def to_ask(tx: Transaction) -> Select[Invitation]:
    """For rolling calls."""
    return _unasked(tx).where(Call.is_rolling)


def to_phone(tx: Transaction) -> Select[Invitation]:
    """For any call that could still take their answer, the most urgent first."""
    present = aliased(Call)
    rolling = select(present.department_id).filter_by(is_rolling=True, status=CallStatus.OPEN)
    is_open = (Call.status == CallStatus.OPEN) | (Call.is_rolling & Call.department_id.in_(rolling))
    return _unasked(tx).where(is_open).order_by(None).order_by(*referrals.QUEUE)


def _unasked(tx: Transaction) -> Select[Invitation]:
    """Their turn has come, and nothing has happened since."""
    newer = aliased(Invitation)
    as_when_asked = exists().where(
        Appointment.referral_id == Referral.id,
        Appointment.status == AppointmentStatus.BOOKED,
        Appointment.start == Invitation.booked_for,
        Appointment.start > tx.now,
    )
    return (
        select(Invitation)
        .join(Call)
        .join(Referral, Referral.id == Invitation.referral_id)
        .where(queries.IS_UNREACHED, Invitation.asked_at > tx.now - LISTED_FOR)
        .where(Invitation.answer == Answer.NONE, Invitation.phoned_at.is_(None))
        .where((Referral.status == ReferralStatus.WAITING) | as_when_asked)
        .where(~exists().where(newer.referral_id == Referral.id, newer.id > Invitation.id))
        .where(
            ~exists().where(
                Availability.referral_id == Referral.id,
                Availability.stated_at >= Invitation.asked_at,
            )
        )
        .order_by(Invitation.id)
    )


def note_no_reply(tx: Transaction, referral_id: int) -> None:
    """It counts as an invitation that was not answered."""
    referrals.locked(tx, referral_id)
    for invitation in tx.db.scalars(_unasked(tx).where(Referral.id == referral_id)).all():
        invitation.phoned_at = tx.now
        log.record(tx, "referral.phoned_in_vain", referral_id)
