"""Time that the master has blocked, and has no appointment in."""

from sqlalchemy import select

from slotcall.core.booking import conflicts, slots, timetable
from slotcall.core.departments.models import Block, Closure, Resource
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction

REASON = "Blocked in the master schedule"


def block(tx: Transaction, span: Block) -> list[Appointment]:
    """Return the visits that are booked then, which are listed for staff.

    Time that is booked, or that the weekly hours have yet to reach, is closed. Otherwise they
    would offer it later.
    """
    slots.remove_free(tx, span)
    timetable.take_out(tx, slots.overlapping(*span))
    listed = conflicts.review(tx, Appointment.touches(span))
    is_closed = tx.count(select(Closure).filter_by(**span._asdict()))
    if (listed or is_beyond_hours(tx, span)) and not is_closed:
        department_id = tx.get(Resource, span.resource_id).department_id
        tx.db.add(Closure(department_id=department_id, reason=REASON, **span._asdict()))
    return listed


def unblock(tx: Transaction, span: Block) -> None:
    """What is left of a longer closure stays closed."""
    ours = select(Closure).filter_by(resource_id=span.resource_id, reason=REASON)
    for each in tx.db.scalars(ours.where(Closure.start < span.end, Closure.end > span.start)).all():
        for start, end in ((each.start, span.start), (span.end, each.end)):
            if start < end:
                rest = Block(span.resource_id, start, end)._asdict()
                tx.db.add(Closure(department_id=each.department_id, reason=REASON, **rest))
        tx.db.delete(each)


def is_beyond_hours(tx: Transaction, span: Block) -> bool:
    hours = timetable.hours_of(tx, span.resource_id)
    last_day = tx.get(Resource, span.resource_id).department.today(span.end)
    return bool(hours and hours.periods and last_day > hours.filled_until)
