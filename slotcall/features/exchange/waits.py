"""Referrals, as the master makes, books and withdraws them."""

from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, bindparam, func, select

from slotcall.common.errors import validated
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import conflicts, referral_changes
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    REVOKED,
    Appointment,
    Referral,
    ReferralStatus,
)
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction

_TAKEN_BACK_WITHIN = timedelta(days=7)
_THEIRS = select(Referral).filter_by(patient_id=bindparam("patient_id"))
_NAMED = _THEIRS.with_only_columns(func.max(Referral.id)).where(
    Referral.reference.in_(bindparam("references", expanding=True))
)


def referral_named(tx: Transaction, person: Patient, references: list[str]) -> Referral | None:
    found = tx.db.scalar(_NAMED, {"patient_id": person.id, "references": references})
    return tx.get(Referral, found) if found else None


def is_named_by(source: str | None, record: Appointment | Referral) -> bool:
    return bool(source and record.reference and record.reference.startswith(source))


def may_be_booked(now: datetime) -> ColumnElement[bool]:
    """A referral can leave the master's waiting list just before its booking reaches us."""
    return _waits_or_left(now - _TAKEN_BACK_WITHIN)


def _waits_or_left(since: datetime | ColumnElement[datetime]) -> ColumnElement[bool]:
    return (Referral.status == ReferralStatus.WAITING) | (Referral.dropped_at > since)


_BOOKABLE = (
    _THEIRS.filter_by(department_id=bindparam("department_id"))
    .where(_waits_or_left(bindparam("since")))
    .order_by(Referral.dropped_at.is_not(None), *referrals.QUEUE)
)


def could_be(
    own_type: VisitType | None,
    own_note: str | None,
    type_id: int | None,
    note: str | None,
    resource_id: int | None = None,
) -> bool:
    """Whether a referral could be the visit that another system names by a type or a note.

    Taking one for another would end the wrong wait, so one that has a type needs some sign.
    """
    if own_type is None or own_type.id == type_id:
        return True
    if note or type_id:
        return bool(note) and note_key(note) == note_key(own_note)
    return resource_id is None or resource_id in (own_type.resource_ids or [resource_id])


def waiting_for(
    tx: Transaction,
    person: Patient,
    department: Department,
    note: str | None,
    type_id: int | None,
    *,
    booked_on: Resource | None = None,
    source: str | None = None,
    but: Collection[int | None] = (),
) -> Referral | None:
    """The referral that a booking, or a request that has no id known here, is about."""
    asked = {
        "patient_id": person.id,
        "department_id": department.id,
        "since": tx.now - _TAKEN_BACK_WITHIN,
    }
    resource_id = booked_on.id if booked_on else None
    waiting = [
        each
        for each in tx.db.scalars(_BOOKABLE, asked)
        if could_be(each.visit_type, each.note, type_id, note, resource_id)
        and not (is_named_by(source, each) or each.id in but)
    ]
    same_type = [each for each in waiting if type_id and each.visit_type_id == type_id]
    alike = [each for each in waiting if note_key(each.note) == note_key(note)]
    both = [each for each in alike if each in same_type]
    # A request is for another visit than one with some other note. A booking may not be.
    waiting = [each for each in waiting if not each.dropped_at] or waiting
    only = [
        each
        for each in waiting
        if len(waiting) == 1 and (booked_on or not ((type_id or note) and each.note))
    ]
    return next(iter(both or same_type or alike or only), None)


def refer(
    tx: Transaction,
    person: Patient,
    department: Department,
    note: str | None,
    terms: Json,
    own: Referral | None,
) -> Referral:
    """Bring `own` into line with `terms`, or add a referral that has them."""
    if own is None:
        usual = {
            "priority": 1,
            "minutes": None if "visit_type_id" in terms else department.slot_minutes,
        }
        need = usual | {"note": note and note[:200]} | terms
        return referrals.add(
            tx, validated(ReferralIn, patient_id=person.id, department_id=department.id, **need)
        )
    take_back(tx, own)
    if own.visit_type:  # Staff may have made it more exact than the other system's.
        terms = terms | {"visit_type_id": own.visit_type_id}
    if own.appointment:  # Its length is its appointment's.
        terms = {name: terms[name] for name in terms.keys() - {"minutes", "visit_type_id"}}
    referral_changes.edit(tx, own, validated(ReferralChange, **terms))
    if own.appointment:
        conflicts.review(tx, Appointment.referral_id == own.id)
    return own


def drop(tx: Transaction, referral: Referral) -> None:
    if referral.status is ReferralStatus.WAITING:
        is_locked = tx.holds(Department, referral.department_id) and tx.holds(
            Patient, referral.patient_id
        )
        referrals.withdraw_locked(tx, referral if is_locked else referrals.locked(tx, referral.id))
        referral.dropped_at, referral.listed = tx.now, False


def revoke(tx: Transaction, referral: Referral, notes: list[str]) -> None:
    """Its order has ended. Only staff or the master cancel a visit that is booked."""
    drop(tx, referral)
    if referral.appointment and referral.appointment.start > tx.now:
        hold = {"on_hold": True, "hold_reason": REVOKED}
        refer(tx, referral.patient, referral.department, None, hold, referral)
        notes.append("Its appointment is still booked here, and is listed for staff.")


def take_back(tx: Transaction, referral: Referral) -> None:
    """Only what the master withdrew. A patient who chose to leave the list stays off it."""
    if referral.dropped_at:
        require_living(referral.patient)
        referral.status, referral.dropped_at = ReferralStatus.WAITING, None
        availability.end(tx, [referral.id])
        log.record(tx, "referral.reinstated", referral.id)


def note_key(note: str | None) -> str:
    """What a note says of the visit, without any comment after a bar."""
    return " ".join(folded(note or "").partition(" | ")[0].split())
