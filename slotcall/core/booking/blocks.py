"""Blocks: the maximal runs of adjacent free slots."""

from bisect import bisect_left, insort
from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, select

from slotcall.core.booking import openings
from slotcall.core.booking.models import Slot
from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.booking.slots import (
    LONGEST_SLOT,
    OutOfLine,
    between,
    horizons,
    is_free,
    of_department,
    overlapping,
)
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction


def free_blocks(
    tx: Transaction,
    department_id: int,
    since: datetime | None = None,
    until: datetime | None = None,
    referral: Referral | None = None,
    *,
    only: Iterable[ColumnElement[bool]] = (),
) -> list[Block]:
    """The department's free time that is still to come, earliest first.

    With a referral, it includes what is held for its patient, or reserved for them as an inpatient.
    """
    since, only = max(since or tx.now, tx.now), list(only)
    coming = of_department(department_id, since, until)
    usable = is_free(tx.now)
    if referral:
        usable = is_free(tx.now, referral.patient_id, inpatient=referral.inpatient)
    free = select(Slot.resource_id, Slot.start, Slot.end).where(coming, usable, *only)
    if until is not None:
        free = free.where(Slot.end <= until)
    planned = openings.free(tx, department_id, since, until, referral, only)
    return merge([*(Block(*slot) for slot in tx.db.execute(free)), *planned])


def first_blocks(
    tx: Transaction, department: Department, after: tuple[datetime, int], count: int
) -> list[Block]:
    """So many free blocks, from those that come after this start and resource."""
    since = max(tx.now, after[0] - department.slot)  # To see which of them began earlier.
    for until in horizons(since):
        blocks = free_blocks(tx, department.id, since, until)
        first = [each for each in blocks if (each.start, each.resource_id) > after][:count]
        # One that ends near the horizon may go on beyond it.
        if until and len(first) == count and max(each.end for each in first) < until - LONGEST_SLOT:
            break
    return first


def merge(spans: Iterable[Block]) -> list[Block]:
    """Join the spans that touch, earliest first."""
    blocks, apart = list[Block](), list[Block]()
    for span in sorted(spans):
        if isinstance(span, OpeningBlock):
            apart.append(span)
        elif blocks and blocks[-1].resource_id == span.resource_id and span.start <= blocks[-1].end:
            blocks[-1] = blocks[-1]._replace(end=max(span.end, blocks[-1].end))
        else:
            blocks.append(span)
    return sorted(blocks + apart, key=lambda block: (block.start, block.resource_id))


def cut(block: Block, slot: timedelta) -> Iterator[Block]:
    """Whole slots from its start. Any time left over is dropped."""
    if isinstance(block, OpeningBlock):
        yield block
        return
    for number in range((block.end - block.start) // slot):
        start = block.start + number * slot
        yield Block(block.resource_id, start, start + slot)


def slots_in(blocks: Iterable[Block], department: Department) -> int:
    return sum((block.end - block.start) // department.slot for block in blocks)


def missing_slots(
    tx: Transaction, resource: Resource, start: datetime, end: datetime
) -> list[Block]:
    """Those of the span's slots that the resource lacks. Any that it has must line up."""
    found = select(Slot.resource_id, Slot.start, Slot.end).where(
        overlapping(resource.id, start, end)
    )
    there = set(map(Block._make, tx.db.execute(found)))
    wanted = set(cut(Block(resource.id, start, end), resource.department.slot))
    if askew := there - wanted:
        raise OutOfLine(resource, min(askew).start)
    return sorted(wanted - there)


class Taken:
    """The time that has slots, for adding many without asking the database about each."""

    def __init__(
        self, tx: Transaction, resource_ids: Iterable[int], since: datetime, until: datetime
    ) -> None:
        near = select(Slot.resource_id, Slot.start, Slot.end).where(
            Slot.resource_id.in_(list(resource_ids)),
            *between(Slot.start, since - LONGEST_SLOT, until),
        )
        self._slots = sorted(map(Block._make, tx.db.execute(near)))

    def clash(self, slot: Block) -> Block | None:
        at = bisect_left(self._slots, slot)
        return next(filter(slot.overlaps, self._slots[max(0, at - 1) : at + 1]), None)

    def within(self, span: Block) -> list[Block]:
        first, last = (bisect_left(self._slots, (span.resource_id, at)) for at in span[1:])
        return list(filter(span.overlaps, self._slots[max(0, first - 1) : last]))

    def claim(self, slot: Block) -> bool:
        """Count a new slot in, unless it overlaps one."""
        if is_new := self.clash(slot) is None:
            insort(self._slots, slot)
        return is_new
