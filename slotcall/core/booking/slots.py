"""Open and close a resource's time."""

from datetime import datetime, timedelta

from sqlalchemy import BindParameter, ColumnElement, Select, and_, delete, func, select
from sqlalchemy.orm import QueryableAttribute

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict, Invalid
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.booking.models import IS_PLANNED, Cause, Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments.closed import require_open
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.records import locked_resource, require_active
from slotcall.core.store.service import Transaction

MOST_SLOTS_AT_ONCE = 10_000
LONGEST_SLOT = timedelta(minutes=MINUTES_PER_DAY)


class InThePast(Invalid):
    pass


class OutOfLine(Invalid):
    def __init__(self, resource: Resource, slot_start: datetime) -> None:
        when = in_brief(slot_start, resource.department.zone)
        super().__init__(f"It does not line up with the slot that {resource.name} has at {when}.")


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
    """Cut a span into free slots. An extra one that lines up with them becomes ordinary."""
    resource = locked_resource(tx, span.resource_id)
    department = resource.department
    require_active(resource, "resource_id")
    require_future(tx, span.start, department)
    require_open(tx, department, span.start, span.end, resource.id)
    count, left_over = divmod(span.end - span.start, department.slot)
    if left_over:
        raise NotWholeSlots(
            f"The time is not a whole number of {department.slot_minutes}-minute slots.",
            field="end",
        )
    if count > MOST_SLOTS_AT_ONCE:
        raise TooManySlots
    slots = {
        at: Slot(resource_id=resource.id, start=at, end=at + department.slot)
        for at in (span.start + number * department.slot for number in range(count))
    }
    for there in tx.db.scalars(select(Slot).where(overlapping(resource.id, span.start, span.end))):
        if not (there.extra and there.start in slots and there.end == slots[there.start].end):
            when = in_brief(there.start, department.zone)
            raise SlotsOverlap(f"That time overlaps the slot that {resource.name} has at {when}.")
        there.extra, there.generated, slots[there.start] = False, False, there
    tx.db.add_all(slots.values())
    tx.db.flush()
    vacancies.record(tx, department.id, Block(resource.id, span.start, span.end), Cause.RELEASED)
    log.record(tx, "resource.slots_added", resource.id, start=span.start, end=span.end)
    return list(slots.values())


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


def remove_free(tx: Transaction, span: Block) -> None:
    """For time that the master has blocked. The caller has locked the department."""
    free = overlapping(*span), Slot.appointment_id.is_(None), Slot.start >= tx.now
    if tx.db.scalars(delete(Slot).where(*free).returning(Slot.id)).all():
        log.record(tx, "resource.slots_removed", span.resource_id, start=span.start, end=span.end)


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


def of_department(
    department_id: int, since: datetime | None, until: datetime | None
) -> ColumnElement[bool]:
    """Its slots that start in this time."""
    resources = select(Resource.id).where(Resource.department_id == department_id)
    return and_(Slot.resource_id.in_(resources), *between(Slot.start, since, until))


def first_start(department_id: int, since: datetime | None = None) -> Select[datetime]:
    """Resource by resource, as only then does the index give it without reading every slot."""
    own = select(func.min(Slot.start)).where(Slot.resource_id == Resource.id)
    own = own.where(*between(Slot.start, since, None))
    return select(func.min(own.scalar_subquery())).where(Resource.department_id == department_id)


def horizons(since: datetime) -> list[datetime | None]:
    """For looking ever further ahead, until enough is found. The last is no limit."""
    return [*(since + timedelta(days=days) for days in (3, 14, 60, 240)), None]


def between(
    start: QueryableAttribute[datetime], since: datetime | None, until: datetime | None
) -> list[ColumnElement[bool]]:
    return ([start >= since] if since else []) + ([start < until] if until else [])


def is_free(
    now: datetime | BindParameter[datetime],
    patient_id: int | BindParameter[int] | None = None,
    *,
    inpatient: bool = False,
) -> ColumnElement[bool]:
    """Neither booked nor planned, nor held or reserved for anyone but this patient."""
    not_held = Slot.held_until.is_(None) | (Slot.held_until <= now)
    if patient_id is not None:
        not_held |= Slot.held_for == patient_id
    free = Slot.appointment_id.is_(None) & not_held
    return (
        free & (Slot.reserved | ~IS_PLANNED) if inpatient else free & ~Slot.reserved & ~IS_PLANNED
    )
