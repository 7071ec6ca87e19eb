"""Weekly opening hours, which keep a resource's slots filled some weeks ahead."""

from collections.abc import Sequence
from datetime import time, timedelta
from itertools import pairwise

from sqlalchemy import select

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Invalid
from slotcall.core.audit import log
from slotcall.core.booking import conflicts, timetable
from slotcall.core.booking.models import WeeklyHours
from slotcall.core.booking.timetable import DAY, length_of
from slotcall.core.departments import closed, visit_types
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import locked_resource, resources_of
from slotcall.core.hours.schemas import WeeklyHoursIn
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store import due
from slotcall.core.store.service import Transaction, apply_change

MOST_SLOTS = 100_000
DUE = select(WeeklyHours.resource_id).where(WeeklyHours.due_at <= due.BY)


def of(tx: Transaction, resource_id: int) -> WeeklyHoursIn:
    stored = timetable.hours_of(tx, tx.get(Resource, resource_id).id)
    return (
        WeeklyHoursIn.model_validate(stored, from_attributes=True)
        if stored
        else WeeklyHoursIn(periods=[])
    )


def put(tx: Transaction, resource_id: int, details: WeeklyHoursIn) -> list[Appointment]:
    """Nobody's visit is cancelled. Return those that are now in conflict."""
    resource = locked_resource(tx, resource_id)
    _require_sound(tx, resource.department, details)
    hours, before = timetable.hours_of(tx, resource.id), timetable.wanted(tx, resource)
    if hours is None or of(tx, resource.id).model_dump() != details.model_dump():
        hours = hours or WeeklyHours(resource_id=resource.id)
        apply_change(hours, details.model_dump(mode="json"))
        tx.db.add(_moved_on(tx, resource, hours))
        timetable.recut(tx, resource, before)
        log.record(tx, "resource.hours_changed", resource.id, **details.model_dump())
    return conflicts.review(tx, Appointment.resource_id == resource.id)


def restart(tx: Transaction, resource: Resource, before: timetable.Wanted) -> None:
    """When the same hours come to mean other slots, as in another time zone."""
    if hours := timetable.hours_of(tx, resource.id):
        _moved_on(tx, resource, hours)
        timetable.recut(tx, resource, before)


def roll(tx: Transaction, resource_id: int) -> None:
    resource = locked_resource(tx, resource_id)
    if hours := timetable.hours_of(tx, resource.id):
        first = hours.filled_until + DAY
        _moved_on(tx, resource, hours)
        timetable.fill(tx, resource, timetable.wanted(tx, resource, first))
        new_days = Appointment.start >= start_of_day(first, resource.department.zone)
        conflicts.review(tx, Appointment.resource_id == resource.id, new_days)


def reopen(tx: Transaction, department: Department, spans: Sequence[closed.Closed]) -> None:
    for resource in resources_of(tx, department):
        wanted = timetable.wanted(tx, resource).items()
        timetable.fill(
            tx, resource, {at: terms for at, terms in wanted if closed.first_on(spans, at)}
        )
    conflicts.review(tx, Referral.department_id == department.id, conflicts.is_listed(tx.now))


def _moved_on(tx: Transaction, resource: Resource, hours: WeeklyHours) -> WeeklyHours:
    today = resource.department.today(tx.now)
    hours.filled_until = today + timedelta(weeks=hours.weeks_ahead)
    hours.due_at = start_of_day(today + DAY, resource.department.zone)
    return hours


def _require_sound(tx: Transaction, department: Department, details: WeeklyHoursIn) -> None:
    for number, period in enumerate(details.periods):
        for each in period.visit_type_ids:
            visit_types.own(tx, department, each, f"periods[{number}].visit_type_ids")
        if length_of(period) <= timedelta():
            raise Invalid("The end must be after the start.", field=f"periods[{number}].end")
        if length_of(period) % department.slot:
            raise Invalid(
                f"That is not a whole number of {department.slot_minutes}-minute slots.",
                field=f"periods[{number}].end",
            )
    for one, other in pairwise(
        sorted(details.periods, key=lambda each: (each.weekday, each.start))
    ):
        if one.weekday == other.weekday and (other.start < one.end or one.end == time.min):
            raise Invalid(
                f"The hours from {one.start:%H:%M} and {other.start:%H:%M} overlap.",
                field="periods",
            )
    if (
        sum(length_of(each) // department.slot for each in details.periods) * details.weeks_ahead
        > MOST_SLOTS
    ):
        raise Invalid(
            f"That is over {MOST_SLOTS:,} slots. Look less far ahead.", field="weeks_ahead"
        )
