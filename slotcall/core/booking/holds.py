"""Keep slots for one patient while they choose. A hold ends by its time passing."""

from collections.abc import Collection
from datetime import datetime

from sqlalchemy import or_, select, update

from slotcall.core.booking.blocks import merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import is_free, overlapping
from slotcall.core.departments.models import Block, Resource
from slotcall.core.store.service import Transaction


def place(tx: Transaction, patient_id: int, blocks: Collection[Block], until: datetime) -> bool:
    """Hold all of the blocks, or none. The caller has locked their departments."""
    if not blocks:
        return True
    wanted = or_(*(overlapping(*block) for block in blocks)) & is_free(tx.now, patient_id)
    found = tx.db.execute(select(Slot.resource_id, Slot.start, Slot.end).where(wanted))
    free = merge(Block(*slot) for slot in found)
    if not all(any(run.covers(block) for run in free) for block in blocks):
        return False
    tx.db.connection().execute(
        update(Slot).where(wanted).values(held_for=patient_id, held_until=until)
    )
    return True


def release(tx: Transaction, patient_id: int, department_ids: Collection[int]) -> None:
    """Only in departments that the caller has locked: a hold anywhere else runs out by itself."""
    resources = select(Resource.id).where(Resource.department_id.in_(department_ids))
    held = update(Slot).where(Slot.held_for == patient_id, Slot.resource_id.in_(resources))
    tx.db.connection().execute(held.values(held_for=None, held_until=None))
