"""Keep slots for one patient: while they choose, or until the master lets their old time go."""

from collections.abc import Collection
from datetime import UTC, datetime

from sqlalchemy import ColumnElement, or_, select, update

from slotcall.core.booking import openings
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.models import Opening, Slot
from slotcall.core.booking.slots import is_free, overlapping
from slotcall.core.departments.models import Block, Resource
from slotcall.core.store.service import Transaction

FOR_MASTER = datetime(9000, 1, 1, tzinfo=UTC)
"""The `held_until` of a hold that ends with the master's answer. Others end as time passes."""
_IS_BRIEF = Slot.held_until.is_distinct_from(FOR_MASTER)


def place(
    tx: Transaction,
    patient_id: int,
    blocks: Collection[Block],
    until: datetime,
    leaving: Collection[Block] = (),
) -> bool:
    """Hold all of the blocks, or none. The caller has locked their departments.

    `leaving` is the patient's own time, which needs no hold.
    """
    if not blocks:
        return True
    wanted = or_(*(overlapping(*block) for block in blocks)) & is_free(tx.now, patient_id)
    found = tx.db.execute(select(Slot.resource_id, Slot.start, Slot.end).where(wanted))
    free = merge([*(Block(*slot) for slot in found), *leaving])
    if not all(any(run.covers(block) for run in free) for block in blocks):
        return False
    _hold(tx, wanted & _IS_BRIEF, patient_id, until)
    return True


def place_on_openings(
    tx: Transaction, patient_id: int, opening_ids: Collection[int], until: datetime
) -> bool:
    """As `place`."""
    wanted = select(Opening).where(
        Opening.id.in_(opening_ids), openings.is_free(tx.now, patient_id)
    )
    found = tx.db.scalars(wanted).all() if opening_ids else []
    if len(found) < len(set(opening_ids)):
        return False
    for each in found:
        each.held_for, each.held_until = patient_id, until
    return True


def release(tx: Transaction, patient_id: int, department_ids: Collection[int]) -> None:
    """Only in departments that the caller has locked: a hold anywhere else runs out by itself."""
    resources = select(Resource.id).where(Resource.department_id.in_(department_ids))
    _hold(tx, (Slot.held_for == patient_id) & Slot.resource_id.in_(resources) & _IS_BRIEF)
    theirs = Opening.held_for == patient_id, Opening.resource_id.in_(resources)
    held = update(Opening).where(*theirs, Opening.start > tx.now)
    tx.db.execute(held.values(held_for=None, held_until=None))


def keep_for_master(tx: Transaction, patient_id: int, left: Block) -> None:
    _hold(tx, overlapping(*left) & Slot.appointment_id.is_(None), patient_id, FOR_MASTER)


def release_for_master(tx: Transaction, left: Block) -> None:
    _hold(tx, overlapping(*left) & ~_IS_BRIEF)


def _hold(
    tx: Transaction,
    which: ColumnElement[bool],
    patient_id: int | None = None,
    until: datetime | None = None,
) -> None:
    held = update(Slot).where(which).values(held_for=patient_id, held_until=until)
    tx.db.connection().execute(held)
