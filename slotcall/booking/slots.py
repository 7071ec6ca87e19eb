"""Open and close a resource's time."""

from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, select

from slotcall.audit import log
from slotcall.booking import vacancies
from slotcall.booking.models import Block, Cause, Slot
from slotcall.booking.schemas import SpanIn
from slotcall.clock import in_brief
from slotcall.departments.models import Department
from slotcall.departments.records import locked_resource
from slotcall.errors import Conflict, Invalid
from slotcall.fields import MINUTES_PER_DAY
from slotcall.service import Transaction

MOST_SLOTS_AT_ONCE = 10_000
LONGEST_SLOT = timedelta(minutes=MINUTES_PER_DAY)


class InThePast(Invalid):
    pass


class NotWholeSlots(Invalid):
    pass


class TooManySlots(Invalid):
    def __init__(self) -> None:
        super().__init__(f"Add at most {MOST_SLOTS_AT_ONCE:,} slots at once.")


class SlotsOverlap(Conflict):
    pass


class SlotTaken(Conflict):
    pass


class NoSlotsThere(Invalid):
    pass


def add(tx: Transaction, span: SpanIn) -> list[Slot]:
    """Cut a span into free slots."""
    resource = locked_resource(tx, span.resource_id)
    department = resource.department
    require_future(tx, span.start, department)
    count, left_over = divmod(span.end - span.start, department.slot)
    if left_over:
        raise NotWholeSlots(
            f"The time is not a whole number of {department.slot_minutes}-minute slots.",
            field="end",
        )
    if count > MOST_SLOTS_AT_ONCE:
        raise TooManySlots
    if clash := tx.db.scalar(select(Slot).where(overlapping(resource.id, span.start, span.end))):
        when = in_brief(clash.start, department.zone)
        raise SlotsOverlap(f"That time overlaps the slot that {resource.name} has at {when}.")
    starts = (span.start + number * department.slot for number in range(count))
    slots = [Slot(resource_id=resource.id, start=at, end=at + department.slot) for at in starts]
    tx.db.add_all(slots)
    tx.db.flush()
    vacancies.record(tx, department.id, Block(resource.id, span.start, span.end), Cause.RELEASED)
    log.record(tx, "resource.slots_added", resource.id, start=span.start, end=span.end)
    return slots


def remove(tx: Transaction, span: SpanIn) -> int:
    """Remove the slots that a span touches, and count them. All must be free."""
    resource = locked_resource(tx, span.resource_id)
    touched = overlapping(resource.id, span.start, span.end)
    if taken := tx.db.scalar(select(Slot).where(touched, Slot.appointment_id.is_not(None))):
        when = in_brief(taken.start, resource.department.zone)
        raise SlotTaken(f"The slot at {when} is booked. Move or cancel its appointment first.")
    removed = len(tx.db.scalars(delete(Slot).where(touched).returning(Slot.id)).all())
    if not removed:
        raise NoSlotsThere(f"{resource.name} has no slots in that time.")
    log.record(tx, "resource.slots_removed", resource.id, start=span.start, end=span.end)
    return removed


def require_future(tx: Transaction, start: datetime, department: Department) -> None:
    if start < tx.now:
        raise InThePast(f"{in_brief(start, department.zone)} is in the past.", field="start")


def overlapping(resource_id: int, start: datetime, end: datetime) -> ColumnElement[bool]:
    # The lower limit on `start` follows from the others, and lets the index skip past years.
    return (
        (Slot.resource_id == resource_id)
        & (Slot.start > start - LONGEST_SLOT)
        & (Slot.start < end)
        & (Slot.end > start)
    )
