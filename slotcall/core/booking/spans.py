"""The same local hours on many days: how staff add and remove slots in the console."""

from contextlib import suppress
from datetime import time, timedelta

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Day, Input, WallTime, Weekdays
from slotcall.core.booking import conflicts, slots, timetable
from slotcall.core.booking.blocks import cut, merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction

MOST_DAYS = 366


class Hours(Input):
    first_day: Day
    last_day: Day
    weekdays: Weekdays
    start: WallTime
    end: WallTime


def add(tx: Transaction, resource: Resource, hours: Hours) -> int:
    """Closed time is left out."""
    wanted = spans_of(resource, hours)
    shut = closed.during(tx, resource.department, wanted[0].start, wanted[-1].end)
    spans = [part for span in wanted for part in _open_parts(resource, span, shut)]
    if not spans:
        closed.require_open(tx, resource.department, wanted[0].start, wanted[0].end, resource.id)
    total = sum((span.end - span.start for span in spans), timedelta())
    if total / resource.department.slot > slots.MOST_SLOTS_AT_ONCE:
        raise slots.TooManySlots
    return sum(len(add_span(tx, span)) for span in spans)


def add_span(tx: Transaction, span: SpanIn) -> list[Slot]:
    """They are kept for any types that their period is. A visit there is no longer out of hours."""
    added, types_of = (
        slots.add(tx, span),
        timetable.kept_for(tx, tx.get(Resource, span.resource_id)),
    )
    for slot in added:
        slot.visit_type_ids = types_of(slot.block) or []
    if holders := {slot.appointment_id for slot in added} - {None}:
        conflicts.review(tx, Appointment.id.in_(holders))
    return added


def remove(tx: Transaction, resource: Resource, hours: Hours) -> int:
    removed = 0
    for span in spans_of(resource, hours):
        with suppress(slots.NoSlotsThere):
            removed += slots.remove(tx, span)
    if not removed:
        raise slots.NoSlotsThere(f"{resource.name} has no slots in those hours.")
    return removed


def _open_parts(resource: Resource, span: SpanIn, shut: list[closed.Closed]) -> list[SpanIn]:
    whole, slot = Block(resource.id, span.start, span.end), resource.department.slot
    if not closed.first_on(shut, whole):
        return [span]
    parts = merge(each for each in cut(whole, slot) if not closed.first_on(shut, each))
    return [SpanIn(**part._asdict()) for part in parts]


def spans_of(resource: Resource, hours: Hours) -> list[SpanIn]:
    count = (hours.last_day - hours.first_day).days + 1
    if count < 1:
        raise Invalid("The last day is before the first.", field="last_day")
    if count > MOST_DAYS:
        raise Invalid("Give at most a year at a time.", field="last_day")
    to_midnight = hours.end == time.min
    if hours.end <= hours.start and not to_midnight:
        raise Invalid("The end must be after the start.", field="end")
    days = (hours.first_day + timedelta(days=number) for number in range(count))
    zone = resource.department.zone
    spans = [
        validated(
            SpanIn,
            resource_id=resource.id,
            start=from_local(day, hours.start, zone, field="start"),
            end=from_local(day + timedelta(days=to_midnight), hours.end, zone, field="end"),
        )
        for day in days
        if day.weekday() in hours.weekdays
    ]
    if not spans:
        raise Invalid("None of these days falls between the two dates.", field="weekdays")
    return spans
