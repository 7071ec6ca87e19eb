"""The queue of changes that go to the master. `exchange.write_back` settles them."""

from datetime import datetime, timedelta
from uuid import uuid4

from sqlalchemy import Select, func, select

from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import THE_PATIENT, Transaction

LEAST_NOTICE = timedelta(hours=2)
LEAST_WAIT = timedelta(minutes=10)
"""For the master's answer, when a change is made with less notice than that."""
SLOW_AFTER = timedelta(minutes=2)

WAITING = select(Outbound).filter_by(status=OutboundStatus.WAITING).order_by(Outbound.id)
FOR_STAFF = select(Outbound).where(Outbound.needs_staff).order_by(Outbound.id)


def is_written_back(referral: Referral) -> bool:
    """A change goes the same way as one that waits, even if write-back is now switched off."""
    return referral.department.writes_back or referral.awaits_master


def add(
    tx: Transaction,
    action: str,
    appointment: Appointment,
    left: Block | None,
    before: Json | None,
    notice: timedelta = LEAST_NOTICE,
) -> None:
    first = min(appointment.start, (left or appointment).start)
    change = Outbound(
        department_id=appointment.referral.department_id,
        appointment_id=appointment.id,
        action=action,
        **appointment.visit._asdict(),
        before=before,
        made_by="patient" if tx.actor.kind in THE_PATIENT else tx.actor.name,
        patient_knows=bool(before) and (tx.silent or tx.actor.kind in THE_PATIENT),
        control_id=uuid4().hex[:20],
        created_at=tx.now,
        due_at=tx.now,
        too_near_at=max(first - max(notice, LEAST_NOTICE), tx.now + LEAST_WAIT),
    )
    change.left = left
    tx.db.add(change)


def waiting_for(tx: Transaction, referral_id: int) -> list[Outbound]:
    return list(tx.db.scalars(of_referral(WAITING, referral_id)))


def waiting_on(appointment_id: int) -> Select[Outbound]:
    return WAITING.filter_by(appointment_id=appointment_id)


def unsettled(tx: Transaction, referral_id: int) -> list[Outbound]:
    """Those that wait for the master or for staff, and that concern the patient."""
    waits = (Outbound.status == OutboundStatus.WAITING) & Outbound.before.is_not(None)
    found = select(Outbound).where(waits | Outbound.needs_staff).order_by(Outbound.id)
    return list(tx.db.scalars(of_referral(found, referral_id)))


def of_referral(changes: Select[Outbound], referral_id: int) -> Select[Outbound]:
    own = select(Appointment.id).where(Appointment.referral_id == referral_id)
    return changes.where(Outbound.appointment_id.in_(own))


def held_up(now: datetime) -> Select[Outbound]:
    return WAITING.where(Outbound.error.is_not(None) | (Outbound.created_at < now - SLOW_AFTER))


def accepted_at(tx: Transaction, appointment_id: int) -> datetime | None:
    own = select(func.max(Outbound.settled_at)).filter_by(appointment_id=appointment_id)
    return tx.db.scalar(own.where(Outbound.status == OutboundStatus.ACCEPTED))
