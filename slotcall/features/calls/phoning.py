"""A rolling department's patients whom no message reaches: whom to ask, and whom to tell."""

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
from slotcall.features.calls.models import Answer, Call, Invitation, Outcome, Round

MOST_TO_ASK = 8
"""While the list is full, those who would join it keep their place in line."""
LISTED_FOR = timedelta(weeks=2)
FURTHEST_TIME = timedelta(days=366)


def to_ask(tx: Transaction) -> Select[Invitation]:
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
        .where(Call.is_rolling, queries.IS_UNREACHED, Invitation.asked_at > tx.now - LISTED_FOR)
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


def to_tell(tx: Transaction) -> Select[Outcome]:
    """A round gave them a time that still stands, and they do not know."""
    return (
        select(Outcome)
        .join(Round)
        .join(Call)
        .join(Appointment, Appointment.referral_id == Outcome.referral_id)
        .where(Call.is_rolling, ~Outcome.told, Round.applied_at > tx.now - FURTHEST_TIME)
        .where(
            Appointment.status == AppointmentStatus.BOOKED, Appointment.start == Outcome.to_start
        )
        .order_by(Outcome.to_start)
    )


def note_no_reply(tx: Transaction, referral_id: int) -> None:
    """It counts as an invitation that was not answered."""
    referrals.locked(tx, referral_id)
    for invitation in tx.db.scalars(to_ask(tx).where(Referral.id == referral_id)).all():
        invitation.phoned_at = tx.now
        log.record(tx, "referral.phoned_in_vain", referral_id)


def note_told(tx: Transaction, outcome_id: int) -> None:
    outcome = tx.get(Outcome, outcome_id)
    referrals.locked(tx, outcome.referral_id)
    outcome.told = True
    log.record(tx, "referral.told_by_phone", outcome.referral_id, start=outcome.to_start)
