"""The same local hours on many days: how staff add and remove slots in the console."""

from contextlib import suppress
from datetime import time, timedelta

from slotcall.booking import slots
from slotcall.booking.schemas import SpanIn
from slotcall.clock import from_local
from slotcall.departments.models import Resource
from slotcall.errors import Invalid, validated
from slotcall.fields import Day, Input, WallTime, Weekdays
from slotcall.service import Transaction

MOST_DAYS = 366


class Hours(Input):
    first_day: Day
    last_day: Day
    weekdays: Weekdays
    start: WallTime
    end: WallTime


def add(tx: Transaction, resource: Resource, hours: Hours) -> int:
    spans = _spans(resource, hours)
    total = sum((span.end - span.start for span in spans), timedelta())
    if total / resource.department.slot > slots.MOST_SLOTS_AT_ONCE:
        raise slots.TooManySlots
    return sum(len(slots.add(tx, span)) for span in spans)


def remove(tx: Transaction, resource: Resource, hours: Hours) -> int:
    removed = 0
    for span in _spans(resource, hours):
        with suppress(slots.NoSlotsThere):
            removed += slots.remove(tx, span)
    if not removed:
        raise slots.NoSlotsThere(f"{resource.name} has no slots in those hours.")
    return removed


def _spans(resource: Resource, hours: Hours) -> list[SpanIn]:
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
