"""Changes that wait for the master: what each replaced, and the time that is held meanwhile."""

from datetime import datetime, timedelta
from typing import NamedTuple

from pydantic import BaseModel
from sqlalchemy import func, select

from slotcall.core.booking import holds
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound
from slotcall.core.departments.models import Block, Resource
from slotcall.core.messages.models import Mention
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, Referral, WriteBack
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction


class AsBooked(BaseModel, from_attributes=True):
    """What a change can take from an appointment, other than its place."""

    end: datetime
    confirmed_at: datetime | None
    reminded: bool
    combination_id: int | None
    moves_by_calls: int
    moves_by_patient: int = 0
    overridden: list[str]
    override_reason: str | None
    in_master: bool
    uncopied: list[list[int]]


class Terms(BaseModel, from_attributes=True):
    """What the visit is for."""

    visit_type_id: int | None
    minutes: int


class Before(BaseModel):
    appointment: AsBooked | None
    displaced_at: datetime | None
    consents: Json
    last_mention_id: int
    """Later mentions of the appointment tell of this change."""
    terms: Terms | None = None
    """Only if the change is to these."""


class Undone(Before):
    """With what it takes to make the change again."""

    withdrew: bool = False
    new_terms: Terms | None = None
    was_won: bool = False
    """In a round."""


class Agreed(NamedTuple):
    """An appointment as the master has it, and the patient knows it."""

    resource: Resource
    start: datetime
    end: datetime
    terms: Terms | None = None
    """Only if they differ from the referral's."""


def before(tx: Transaction, referral: Referral) -> Before | None:
    """Take this before a change. It is None unless the master must accept that."""
    if tx.mirroring or not outbound.is_written_back(referral):
        return None
    return as_it_stands(tx, referral)


def as_it_stands(tx: Transaction, referral: Referral) -> Before:
    present = referral.appointment
    return Before(
        appointment=AsBooked.model_validate(present) if present else None,
        displaced_at=referral.displaced_at,
        consents=availability.saved(tx, referral.id),
        last_mention_id=tx.db.scalar(select(func.max(Mention.id))) or 0,
    )


def begin(
    tx: Transaction,
    appointment: Appointment,
    left: Block | None,
    was: Before | None,
    notice: timedelta = timedelta(),
) -> None:
    """Call this once the calendar has the change, and before anyone is told."""
    if was is None:
        return
    action = "cancelled" if not appointment.stands else "moved" if left else "booked"
    action = "changed" if was.terms else action
    outbound.add(tx, action, appointment, left, was.model_dump(mode="json"), notice)
    appointment.referral.write_back = WriteBack.WAITING
    if left:
        holds.keep_for_master(tx, appointment.referral.patient_id, left)


def hold_as_needed(tx: Transaction, time: Block) -> None:
    """After a change is settled: this time is held only for those that still wait."""
    holds.release_for_master(tx, time)
    near = outbound.WAITING.filter_by(from_resource_id=time.resource_id)
    for each in tx.db.scalars(
        near.where(Outbound.from_start < time.end, Outbound.from_end > time.start)
    ).all():
        if each.left:
            holds.keep_for_master(tx, each.appointment.referral.patient_id, each.left)


def agreed(tx: Transaction, referral: Referral) -> Agreed | None:
    if referral.awaits_master:
        return _agreed_before(
            [each for each in outbound.waiting_for(tx, referral.id) if each.before]
        )
    present = referral.appointment
    return Agreed(present.resource, present.start, present.end) if present else None


def _agreed_before(changes: list[Outbound]) -> Agreed | None:
    first, befores = changes[0], [Before.model_validate(each.before) for each in changes]
    if (booked := befores[0].appointment) and first.from_resource and first.from_start:
        terms = next((each.terms for each in befores if each.terms), None)
        return Agreed(first.from_resource, first.from_start, booked.end, terms)
    return None
