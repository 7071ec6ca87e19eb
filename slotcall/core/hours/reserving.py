"""Keep slots for inpatients, and release those that they do not use."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, or_, select

from slotcall.core.audit import log
from slotcall.core.booking import timetable, vacancies
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.booking.slots import NoSlotsThere, is_free, overlapping
from slotcall.core.departments.models import Resource
from slotcall.core.departments.records import locked_resource
from slotcall.core.store import due
from slotcall.core.store.service import Transaction

DUE = select(Slot.resource_id).where(Slot.release_at <= due.BY).distinct()


def reserve(tx: Transaction, spans: Sequence[SpanIn], release_days: int | None) -> int:
    """Count the free slots that are now reserved. Those already due for release are not."""
    resource, count = locked_resource(tx, spans[0].resource_id), 0
    for slot in _coming(tx, spans, is_free(tx.now, inpatient=True)):
        terms = timetable.reservation(slot.block, release_days, resource.department, tx.now)
        if terms.reserved:
            slot.reserved, slot.release_at = True, terms.release_at
            count += 1
    if not count:
        raise NoSlotsThere(
            f"{resource.name} has no free slots then, or they would be released at once."
        )
    log.record(tx, "resource.slots_reserved", resource.id, start=spans[0].start, end=spans[-1].end)
    return count


def release(tx: Transaction, spans: Sequence[SpanIn]) -> int:
    resource = locked_resource(tx, spans[0].resource_id)
    if not (slots := _coming(tx, spans, Slot.reserved.is_(True))):
        raise NoSlotsThere(f"{resource.name} has no reserved slots then.")
    _release(tx, resource, slots)
    return len(slots)


def release_due(tx: Transaction, resource_id: int) -> None:
    resource = locked_resource(tx, resource_id)
    ripe = select(Slot).where(Slot.resource_id == resource.id, Slot.release_at <= tx.now)
    if slots := list(tx.db.scalars(ripe.order_by(Slot.start))):
        _release(tx, resource, slots)


def _coming(tx: Transaction, spans: Sequence[SpanIn], which: ColumnElement[bool]) -> list[Slot]:
    touched = or_(*(overlapping(span.resource_id, span.start, span.end) for span in spans))
    return list(
        tx.db.scalars(select(Slot).where(touched, which, Slot.start >= tx.now).order_by(Slot.start))
    )


def _release(tx: Transaction, resource: Resource, slots: list[Slot]) -> None:
    for slot in slots:
        slot.reserved, slot.release_at = False, None
    for block in merge(slot.block for slot in slots if slot.appointment_id is None):
        vacancies.record(tx, resource.department_id, block, Cause.RELEASED)
    log.record(tx, "resource.slots_released", resource.id, start=slots[0].start, end=slots[-1].end)
