"""Weekly opening hours, which keep a resource's slots filled some weeks ahead."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta
from itertools import pairwise

from sqlalchemy import delete, insert, select

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Invalid
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.booking.blocks import Taken, cut, merge
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.records import locked_resource
from slotcall.core.hours import reserving
from slotcall.core.hours.models import WeeklyHours
from slotcall.core.hours.schemas import OpenPeriod, WeeklyHoursIn
from slotcall.core.store import due
from slotcall.core.store.service import Transaction, apply_change

MOST_SLOTS = 100_000
DAY = timedelta(days=1)
DUE = select(WeeklyHours.resource_id).where(WeeklyHours.due_at <= due.BY)


def of(tx: Transaction, resource_id: int) -> WeeklyHoursIn:
    stored = _stored(tx, tx.get(Resource, resource_id).id)
    return (
        WeeklyHoursIn.model_validate(stored, from_attributes=True)
        if stored
        else WeeklyHoursIn(periods=[])
    )


def put(tx: Transaction, resource_id: int, details: WeeklyHoursIn) -> None:
    """Free slots of the old hours go. Booked ones stay, and so do those added by hand."""
    resource = locked_resource(tx, resource_id)
    _require_sound(resource.department, details)
    hours = _stored(tx, resource.id) or WeeklyHours(resource_id=resource.id)
    old = set(_wanted(tx, resource, hours, date.min)) if hours.id else set()
    if not apply_change(hours, details.model_dump(mode="json")):
        return
    tx.db.add(_moved_on(tx, resource, hours))
    wanted = list(_wanted(tx, resource, hours, date.min))
    kept = {block for block, _ in old.intersection(wanted)}
    free = select(Slot).where(
        Slot.resource_id == resource.id,
        Slot.start >= tx.now,
        Slot.generated,
        Slot.appointment_id.is_(None),
    )
    gone = [slot.id for slot in tx.db.scalars(free) if slot.block not in kept]
    for first in range(0, len(gone), 10_000):
        tx.db.execute(delete(Slot).where(Slot.id.in_(gone[first : first + 10_000])))
    _add(tx, resource, [each for each in wanted if each[0] not in kept])
    log.record(tx, "resource.hours_changed", resource.id, **details.model_dump())


def roll(tx: Transaction, resource_id: int) -> None:
    resource = locked_resource(tx, resource_id)
    if hours := _stored(tx, resource.id):
        first = hours.filled_until + DAY
        _add(tx, resource, list(_wanted(tx, resource, _moved_on(tx, resource, hours), first)))


def reopen(tx: Transaction, department: Department, spans: Sequence[closed.Closed]) -> None:
    own = (
        select(WeeklyHours, Resource).join(Resource).where(Resource.department_id == department.id)
    )
    for hours, resource in tx.db.execute(own).all():
        wanted = _wanted(tx, resource, hours, date.min)
        _add(tx, resource, [each for each in wanted if closed.first_on(spans, each[0])])


def _stored(tx: Transaction, resource_id: int) -> WeeklyHours | None:
    return tx.db.scalar(select(WeeklyHours).where(WeeklyHours.resource_id == resource_id))


def _moved_on(tx: Transaction, resource: Resource, hours: WeeklyHours) -> WeeklyHours:
    today = resource.department.today(tx.now)
    hours.filled_until = today + timedelta(weeks=hours.weeks_ahead)
    hours.due_at = start_of_day(today + DAY, resource.department.zone)
    return hours


def _wanted(
    tx: Transaction, resource: Resource, hours: WeeklyHours, first: date
) -> Iterator[tuple[Block, reserving.Reservation]]:
    """Each day's times are read on its own wall clock, so they stay put when the clocks change."""
    department, periods = resource.department, list(map(OpenPeriod.model_validate, hours.periods))
    first = max(first, department.today(tx.now))
    for day in (first + number * DAY for number in range((hours.filled_until - first).days + 1)):
        for period in (each for each in periods if each.weekday == day.weekday()):
            start = datetime.combine(day, period.start, department.zone)
            edges = (at.astimezone(UTC) for at in (start, start + _length(period)))
            for slot in cut(Block(resource.id, *edges), department.slot):
                if slot.start >= tx.now:
                    reservation = reserving.until(slot, hours.release_days, resource, tx.now)
                    yield slot, reservation if period.inpatients else reserving.NONE


def _add(
    tx: Transaction, resource: Resource, wanted: list[tuple[Block, reserving.Reservation]]
) -> None:
    if not wanted:
        return
    since, until = min(slot.start for slot, _ in wanted), max(slot.end for slot, _ in wanted)
    shut, taken = (
        closed.during(tx, resource.department, since, until),
        Taken(tx, [resource.id], since, until),
    )
    new = [
        (slot, how) for slot, how in wanted if not closed.first_on(shut, slot) and taken.claim(slot)
    ]
    if new:
        tx.db.execute(
            insert(Slot),
            [slot._asdict() | how._asdict() | {"generated": True} for slot, how in new],
        )
    for block in merge(slot for slot, how in new if not how.reserved):
        vacancies.record(tx, resource.department_id, block, Cause.RELEASED)


def _length(period: OpenPeriod) -> timedelta:
    start, end = (datetime.combine(date.min, at) for at in (period.start, period.end))
    return end - start + (DAY if period.end == time.min else timedelta())


def _require_sound(department: Department, details: WeeklyHoursIn) -> None:
    for number, period in enumerate(details.periods):
        if _length(period) <= timedelta():
            raise Invalid("The end must be after the start.", field=f"periods[{number}].end")
        if _length(period) % department.slot:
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
        sum(_length(each) // department.slot for each in details.periods) * details.weeks_ahead
        > MOST_SLOTS
    ):
        raise Invalid(
            f"That is over {MOST_SLOTS:,} slots. Look less far ahead.", field="weeks_ahead"
        )
