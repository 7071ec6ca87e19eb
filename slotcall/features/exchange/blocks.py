"""Time that the master has blocked, and has no appointment in."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime

from sqlalchemy import select

from slotcall.core.booking import conflicts, slots, timetable
from slotcall.core.booking.blocks import cut, merge
from slotcall.core.booking.models import Slot
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Closure, Resource
from slotcall.core.hours import weekly
from slotcall.core.hours.reopening import open_up
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction

REASON = "Blocked in the master schedule"


def block(tx: Transaction, span: Block, reference: str | None = None) -> list[Appointment]:
    """Return the visits that are booked then, which are listed for staff.

    Time that is booked, or that the weekly hours have yet to reach, is closed. Otherwise they
    would offer it later. So is a block that has a `reference`, which `reopen` can then undo.
    """
    by_hand = select(Slot.resource_id, Slot.start, Slot.end).where(~Slot.generated, ~Slot.extra)
    took = merge(map(Block._make, tx.db.execute(by_hand.where(slots.overlapping(*span)))))
    slots.remove_free(tx, span)
    timetable.take_out(tx, slots.overlapping(*span))
    listed = conflicts.review(tx, Appointment.touches(span))
    is_closed = tx.count(select(Closure).filter_by(**span._asdict()))
    if reference or ((listed or is_beyond_hours(tx, span)) and not is_closed):
        department_id = tx.get(Resource, span.resource_id).department_id
        closure = Closure(department_id=department_id, reason=REASON, **span._asdict())
        closure.reference = reference
        closure.took = [[int(at.timestamp()) for at in each[1:]] for each in took]
        tx.db.add(closure)
    return listed


def named(tx: Transaction, reference: str) -> list[Closure]:
    return list(tx.db.scalars(select(Closure).filter_by(reference=reference)))


def within(tx: Transaction, span: Block) -> list[Closure]:
    ours = select(Closure).filter_by(resource_id=span.resource_id, reason=REASON)
    return list(tx.db.scalars(ours.where(Closure.start < span.end, Closure.end > span.start)))


def unblock(tx: Transaction, span: Block, closures: Iterable[Closure]) -> None:
    """What is left of a longer closure stays closed."""
    for each in closures:
        same = {name: getattr(each, name) for name in ("department_id", "reference", "took")}
        for start, end in ((each.start, span.start), (span.end, each.end)):
            if start < end:
                rest = Block(span.resource_id, start, end)._asdict()
                tx.db.add(Closure(reason=REASON, **same, **rest))
        tx.db.delete(each)


def reopen(tx: Transaction, span: Block, closures: Sequence[Closure]) -> None:
    """Bring back the slots that these blocks took, and those of the weekly hours."""
    resource = tx.get(Resource, span.resource_id)
    runs = [
        Block(resource.id, *(datetime.fromtimestamp(at, UTC) for at in run))
        for each in closures
        for run in each.took
    ]
    unblock(tx, span, closures)
    taken = {slot for run in runs for slot in cut(run, resource.department.slot)}
    for other in within(tx, span):  # It gives them back in its turn.
        other.took = [*other.took, *(run for each in closures for run in each.took)]
    weekly.reopen(tx, resource.department, [closed.Closed(*span, "")])
    open_up(tx, resource, sorted(filter(span.overlaps, taken)))


def is_beyond_hours(tx: Transaction, span: Block) -> bool:
    hours = timetable.hours_of(tx, span.resource_id)
    last_day = tx.get(Resource, span.resource_id).department.today(span.end)
    return bool(hours and hours.periods and last_day > hours.filled_until)
