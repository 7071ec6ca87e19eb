"""Blocks: the maximal runs of adjacent free slots."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from sqlalchemy import select

from slotcall.booking.models import Appointment, Block, Slot
from slotcall.booking.slots import is_free, of_department
from slotcall.departments.models import Department
from slotcall.patients.models import Referral
from slotcall.service import Transaction


def free_blocks(
    tx: Transaction,
    department_id: int,
    since: datetime | None = None,
    until: datetime | None = None,
    patient_id: int | None = None,
) -> list[Block]:
    """The department's free time that is still to come, earliest first.

    Held time is free only to the patient whom it is held for.
    """
    coming = of_department(department_id, max(since or tx.now, tx.now), until)
    free = select(Slot.resource_id, Slot.start, Slot.end).where(coming, is_free(tx.now, patient_id))
    if until is not None:
        free = free.where(Slot.end <= until)
    return merge(Block(*slot) for slot in tx.db.execute(free))


def merge(spans: Iterable[Block]) -> list[Block]:
    """Join the spans that touch, earliest first."""
    blocks: list[Block] = []
    for span in sorted(spans):
        if blocks and (blocks[-1].resource_id, blocks[-1].end) == (span.resource_id, span.start):
            blocks[-1] = blocks[-1]._replace(end=span.end)
        else:
            blocks.append(span)
    return sorted(blocks, key=lambda block: (block.start, block.resource_id))


def slots_in(blocks: Iterable[Block], department: Department) -> int:
    return sum((block.end - block.start) // department.slot for block in blocks)


def starts_in(
    block: Block, referral: Referral, busy: Sequence[Appointment | Block]
) -> Iterator[datetime]:
    """Each start at which the visit fits the block, and the patient is not elsewhere."""
    slot, length = referral.department.slot, referral.length
    start = block.start
    while start + length <= block.end:
        if not any(other.start < start + length and start < other.end for other in busy):
            yield start
        start += slot
