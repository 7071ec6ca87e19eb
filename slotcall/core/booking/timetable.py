"""Keep a resource's slots in line with its weekly hours and its closures."""

from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from typing import NamedTuple

from sqlalchemy import ColumnElement, delete, insert, select, update

from slotcall.common.clock import start_of_day
from slotcall.core.booking import vacancies
from slotcall.core.booking.blocks import Taken, cut, merge
from slotcall.core.booking.models import Cause, Slot, WeeklyHours
from slotcall.core.booking.schemas import OpenPeriod
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction, apply_change

DAY = timedelta(days=1)


class Terms(NamedTuple):
    """Whom a slot is kept for."""

    reserved: bool = False
    release_at: datetime | None = None
    visit_type_ids: list[int] = []  # noqa: RUF012  It is never changed.


Wanted = dict[Block, Terms]


def hours_of(tx: Transaction, resource_id: int) -> WeeklyHours | None:
    return tx.db.scalar(select(WeeklyHours).where(WeeklyHours.resource_id == resource_id))


def length_of(period: OpenPeriod) -> timedelta:
    start, end = (datetime.combine(date.min, at) for at in (period.start, period.end))
    return end - start + (DAY if period.end == time.min else timedelta())


def reservation(
    slot: Block, release_days: int | None, department: Department, now: datetime
) -> Terms:
    """A day's slots are released together, at a midnight, so that one call can offer them all."""
    if release_days is None:
        return Terms(reserved=True)
    release_on = department.today(slot.start) - timedelta(days=release_days)
    release_at = start_of_day(release_on, department.zone)
    return Terms(True, release_at) if release_at > now else Terms()


def wanted(tx: Transaction, resource: Resource, first: date = date.min) -> Wanted:
    """The slots to come that its hours ask for, as far ahead as they have been filled."""
    if (hours := hours_of(tx, resource.id)) is None:
        return {}
    first = max(first, resource.department.today(tx.now))
    days = (first + number * DAY for number in range((hours.filled_until - first).days + 1))
    return wanted_on(tx, resource, hours, days)


def wanted_on(
    tx: Transaction, resource: Resource, hours: WeeklyHours, days: Iterable[date]
) -> Wanted:
    department, found = resource.department, Wanted()
    for whole, period in _periods_on(resource, hours, days):
        for slot in cut(whole, department.slot):
            if slot.start >= tx.now:
                terms = Terms()
                if period.inpatients:
                    terms = reservation(slot, hours.release_days, department, tx.now)
                found[slot] = terms._replace(visit_type_ids=period.visit_type_ids)
    return found


def kept_for(tx: Transaction, resource: Resource) -> Callable[[Block], list[int] | None]:
    """For any of its slots, however far ahead: the types that its weekly hours keep it for.

    That is None for a slot outside the hours. A resource with no hours has nothing outside them.
    """
    hours = hours_of(tx, resource.id)
    if hours is None or not hours.periods:
        return lambda _slot: []
    periods_on = cache(lambda day: list(_periods_on(resource, hours, [day])))

    def types_of(slot: Block) -> list[int] | None:
        periods = periods_on(resource.department.today(slot.start))
        return next((each.visit_type_ids for whole, each in periods if whole.overlaps(slot)), None)

    return types_of


def grid(tx: Transaction, resource: Resource) -> Callable[[datetime], datetime]:
    """For any instant, one at which a slot would begin: itself, outside the weekly hours."""
    hours = hours_of(tx, resource.id)

    def anchor(instant: datetime) -> datetime:
        periods = (
            _periods_on(resource, hours, [resource.department.today(instant)]) if hours else ()
        )
        return next((at.start for at, _ in periods if at.start <= instant < at.end), instant)

    return anchor


def recut(tx: Transaction, resource: Resource, before: Wanted) -> None:
    """After a change to what is `wanted`. A slot that is wanted as `before` stays as staff left it.

    A booked slot that the hours no longer have becomes extra.
    """
    if (hours := hours_of(tx, resource.id)) is None:
        return
    coming = select(Slot).where(Slot.resource_id == resource.id, Slot.start >= tx.now)
    slots = tx.db.scalars(coming.execution_options(populate_existing=True)).all()
    days = sorted({resource.department.today(slot.start) for slot in slots})
    by_the_hours, after = wanted_on(tx, resource, hours, days), wanted(tx, resource)
    changed = {slot: terms for slot, terms in after.items() if before.get(slot) != terms}
    types_of, gone = kept_for(tx, resource), []
    for slot in slots:
        if not slot.generated:
            slot.visit_type_ids = [] if slot.extra else types_of(slot.block) or []
        elif slot.appointment_id is None:
            if slot.block in changed or slot.block not in after:
                gone.append(slot.id)
        elif slot.block not in by_the_hours:
            slot.extra, slot.visit_type_ids = True, []
        elif slot.block not in after:
            changed[slot.block] = by_the_hours[slot.block]
    for part in in_parts(gone):
        tx.db.execute(delete(Slot).where(Slot.id.in_(part)))
    fill(tx, resource, changed)


def fill(tx: Transaction, resource: Resource, slots: Wanted) -> None:
    """Add those that are neither closed nor there already."""
    if not slots:
        return
    since, until = min(slot.start for slot in slots), max(slot.end for slot in slots)
    shut = closed.during(tx, resource.department, since, until)
    taken, new = Taken(tx, [resource.id], since, until), Wanted()
    own = Slot.resource_id == resource.id, Slot.start > since - DAY, Slot.start < until
    ours = select(Slot).where(*own, Slot.appointment_id.is_not(None), Slot.generated | Slot.extra)
    booked = {each.block: each for each in tx.db.scalars(ours)}
    for slot, terms in slots.items():
        if closed.first_on(shut, slot):
            continue
        if slot in booked:
            apply_change(booked[slot], terms._asdict() | {"generated": True, "extra": False})
        elif taken.claim(slot):
            new[slot] = terms
        else:
            for in_the_way in filter(slot.overlaps, booked):
                booked[in_the_way].generated = True  # So that the hours get its time afterwards.
    if new:
        rows = [slot._asdict() | terms._asdict() for slot, terms in new.items()]
        tx.db.execute(insert(Slot).values(generated=True), rows)
    for block in merge(slot for slot, terms in new.items() if not terms.reserved):
        vacancies.record(tx, resource.department_id, block, Cause.RELEASED)


def refill(tx: Transaction, gaps: Iterable[Block]) -> None:
    """Give the weekly hours any of this time that they could not have before."""
    for gap in merge(gaps):
        resource = tx.get(Resource, gap.resource_id)
        slots = wanted(tx, resource, resource.department.today(gap.start))
        fill(tx, resource, {slot: terms for slot, terms in slots.items() if slot.overlaps(gap)})


def take_out(tx: Transaction, which: ColumnElement[bool]) -> None:
    """These slots leave the calendar: at once if they are free, and otherwise once they are."""
    tx.db.execute(delete(Slot).where(which, Slot.start >= tx.now, Slot.appointment_id.is_(None)))
    booked = update(Slot).where(which, Slot.end > tx.now, Slot.appointment_id.is_not(None))
    tx.db.execute(booked.values(extra=True, visit_type_ids=[]))


def _periods_on(
    resource: Resource, hours: WeeklyHours, days: Iterable[date]
) -> Iterator[tuple[Block, OpenPeriod]]:
    """Each day's times are read on its own wall clock, so they stay put when the clocks change."""
    periods = list(map(OpenPeriod.model_validate, hours.periods)) if resource.active else []
    for day in days:
        for period in (each for each in periods if each.weekday == day.weekday()):
            start = datetime.combine(day, period.start, resource.department.zone)
            edges = (at.astimezone(UTC) for at in (start, start + length_of(period)))
            yield Block(resource.id, *edges), period
