"""Blocks: the maximal runs of adjacent free slots."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from sqlalchemy import select

from slotcall.booking.models import Appointment, Block, Slot
from slotcall.departments.models import Department, Resource
from slotcall.patients.models import Referral
from slotcall.service import Transaction


def free_blocks(
    tx: Transaction,
    department_id: int,
    since: datetime | None = None,
    until: datetime | None = None,
) -> list[Block]:
    """The department's free time that is still to come, earliest first."""
    free = (
        select(Slot.resource_id, Slot.start, Slot.end)
        .join(Resource)
        .where(Resource.department_id == department_id, Slot.appointment_id.is_(None))
        .where(Slot.start >= max(since or tx.now, tx.now))
    )
    if until is not None:
        free = free.where(Slot.start < until, Slot.end <= until)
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


def starts_in(block: Block, referral: Referral, busy: Sequence[Appointment]) -> Iterator[datetime]:
    """Each start at which the visit fits the block, and the patient is not elsewhere."""
    slot, length = referral.department.slot, referral.length
    start = block.start
    while start + length <= block.end:
        if not any(other.overlaps(start, start + length) for other in busy):
            yield start
        start += slot
