"""Weekly templates: a schedule's times are on offer every week, so that nobody has to be moved."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

from sqlalchemy import func, or_, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import openings, plans
from slotcall.core.booking.models import Cause, Opening, Slot, Vacancy
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import Appointment
from slotcall.core.store import due
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.clinic_day import days, listing, placing, searches
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Search, Template
from slotcall.features.clinic_day.schemas import TemplateArrival
from slotcall.features.clinic_day.seats import MINUTE, Seat, Seating

_ADDED = Vacancy.cause == Cause.RELEASED
DUE = (
    select(Template.id)
    .join(Clinic)
    .where(
        due.any_row(
            Vacancy,
            Vacancy.id > Template.last_vacancy_id,
            Vacancy.department_id == Clinic.department_id,
            _ADDED,
        )
    )
)
"""Those whose department has new slots."""


def of_clinic(tx: Transaction, clinic_id: int) -> Sequence[Template]:
    own = select(Template).filter_by(clinic_id=clinic_id)
    return tx.db.scalars(own.order_by(Template.weekday, Template.opens_at)).all()


def obstacle(seating: Seating, seats: Sequence[Seat]) -> str | None:
    """Why a schedule for these patients could not be booked into."""
    if not seating.time() or any(each.resource_id is None for each in seats):
        return "The clinic needs a department, and a resource there with slots in its hours."
    if unlinked := sorted({each.pathway for each in seats if not seating.types[each.pathway]}):
        return f"The pathway {unlinked[0]} needs a visit type. Choose one on its page."
    return None


def adopt(tx: Transaction, search_id: int, number: int) -> Template:
    """It replaces the clinic's template for that weekday and hour. Nobody is moved."""
    day = days.locked(tx, tx.get(Search, search_id).day_id)
    search, seating = tx.get(Search, search_id), Seating(tx, day)
    times = sorted(searches.times_of(day, seating, search, number), key=lambda each: each[1])
    seats = [seat for seat, _ in times]
    if why := obstacle(seating, seats):
        raise Invalid(why)
    when = {"clinic_id": day.clinic_id, "weekday": day.date.weekday(), "opens_at": day.opens_at}
    template = tx.db.scalar(select(Template).filter_by(**when)) or Template(**when, left_out=[])
    arrivals = [
        TemplateArrival(
            minute=round(day.minute_of(start)),
            pathway=seat.pathway,
            resource_id=seat.resource_id or 0,
            visit_type_ids=[each.id for each in seating.types[seat.pathway]],
            minutes=seating.length(seat.pathway) // MINUTE,
        ).model_dump()
        for seat, start in times
    ]
    held = {
        "minutes": round(day.minute_of(day.end)),
        "resource_ids": [t[0] for t in seating.time(seats)],
    }
    apply_change(template, held | {"arrivals": arrivals, "extra_servers": search.extra_servers})
    _require_apart(tx, template)
    tx.db.add(template)
    tx.db.flush()
    _lay_out(tx, template, again=True)
    log.record(tx, "clinic.template_adopted", day.clinic_id, search_id=search.id, schedule=number)
    return template


def remove(tx: Transaction, template_id: int) -> Template:
    """Its days that have patients keep their times. The others go back to ordinary slots."""
    template = _locked(tx, template_id)
    for day in _days_of(tx, template).values():
        listing.follow(tx, day)
        if day.from_template and not day.visits:
            days.remove(tx, day.id)
    log.record(tx, "clinic.template_removed", template.clinic_id, weekday=template.weekday)
    tx.db.delete(template)
    return template


def extend(tx: Transaction, template_id: int) -> None:
    _lay_out(tx, _locked(tx, template_id), again=False)


def _locked(tx: Transaction, template_id: int) -> Template:
    clinic = tx.get(Template, template_id).clinic
    tx.lock(Department, filter(None, [clinic.department_id]))
    tx.lock(Clinic, [clinic.id])
    return tx.get(Template, template_id, fresh=True)


def _lay_out(tx: Transaction, template: Template, *, again: bool) -> None:
    """Plan each of its days that has slots. One with a schedule of its own is left as it is."""
    clinic, there = template.clinic, _days_of(tx, template)
    for start in _starts(tx, template):
        day, end = there.get(start), start + MINUTE * template.minutes
        time = [Block(number, start, end) for number in _resource_ids(tx, template)]
        if day and (day.adopted_at or (day.from_template and not again)):
            continue
        own = plans.time_of(tx, day.id) if day else []
        if set(openings.planned_time(tx, time)) - set(own):
            continue
        day = day or ClinicDay(clinic=clinic, timezone=clinic.timezone, start=start, visits=[])
        day.end, day.extra_servers, day.from_template = end, template.extra_servers, True
        tx.db.add(day)
        tx.db.flush()
        plans.put(tx, day.id, time, _openings(tx, template, day, time))
    template.last_vacancy_id = tx.db.scalar(select(func.max(Vacancy.id)).where(_ADDED)) or 0


def _openings(
    tx: Transaction, template: Template, day: ClinicDay, time: list[Block]
) -> list[Opening]:
    """Whoever is booked already stays, and uses up the nearest time for their type of visit."""
    left = [
        Opening(
            resource_id=each.resource_id,
            start=day.time_of(each.minute),
            end=day.time_of(each.minute + each.minutes),
            visit_type_ids=each.visit_type_ids,
        )
        for each in map(TemplateArrival.model_validate, template.arrivals)
        if each.resource_id in [block.resource_id for block in time]
    ]
    there = select(Appointment).where(or_(*map(Appointment.touches, time)), Appointment.stands)
    booked = tx.db.scalars(there.order_by(Appointment.start, Appointment.id)).all()
    taken, others = list[Opening](), list[Appointment]()
    # Those who have a template's very time go first, so that no neighbour takes it from them.
    exact = {(each.resource_id, each.start) for each in left}
    for visit in sorted(booked, key=lambda each: each.visit[:2] not in exact):
        if fitting := [o for o in left if visit.referral.visit_type_id in o.visit_type_ids]:
            nearest = min(fitting, key=partial(_distance, visit))
            left.remove(nearest)
            nearest.end += visit.start - nearest.start
            nearest.resource_id, nearest.start = visit.resource_id, visit.start
            taken.append(nearest)
        else:
            others.append(visit)
    clear = [
        o for o in left if not any(openings.OpeningBlock.of(o).overlaps(a.block) for a in others)
    ]
    return [*taken, *clear, *placing.own_openings(others)]


def _distance(visit: Appointment, opening: Opening) -> tuple[bool, timedelta]:
    return opening.resource_id != visit.resource_id, abs(opening.start - visit.start)


def _starts(tx: Transaction, template: Template) -> Iterator[datetime]:
    """Each week's is read on the wall clock, so it stays put when the clocks change."""
    zone = ZoneInfo(template.clinic.timezone)
    usable = Slot.resource_id.in_(template.resource_ids), ~Slot.extra
    last = tx.db.scalar(select(func.max(Slot.start)).where(*usable)) or tx.now
    today = tx.now.astimezone(zone).date()
    day = today + timedelta(days=(template.weekday - today.weekday()) % 7)
    while (start := datetime.combine(day, template.opens_at, zone).astimezone(UTC)) <= last:
        during = Slot.start >= start, Slot.start < start + MINUTE * template.minutes
        is_wanted = start > tx.now and day.isoformat() not in template.left_out
        if is_wanted and tx.count(select(Slot).where(*usable, *during), most=1):
            yield start
        day += timedelta(weeks=1)


def _resource_ids(tx: Transaction, template: Template) -> list[int]:
    return [number for number in template.resource_ids if tx.db.get(Resource, number)]


def _days_of(tx: Transaction, template: Template) -> dict[datetime, ClinicDay]:
    coming = select(ClinicDay).where(
        ClinicDay.clinic_id == template.clinic_id, ClinicDay.start > tx.now
    )
    return {
        each.start: each
        for each in tx.db.scalars(coming)
        if (each.date.weekday(), each.opens_at) == (template.weekday, template.opens_at)
    }


def _require_apart(tx: Transaction, template: Template) -> None:
    def span(each: Template) -> tuple[int, int]:
        first = 60 * each.opens_at.hour + each.opens_at.minute
        return first, first + each.minutes

    first, last = span(template)
    for other in tx.db.scalars(select(Template).filter_by(weekday=template.weekday)):
        is_shared = other is not template and {*other.resource_ids} & {*template.resource_ids}
        if is_shared and span(other)[0] < last and first < span(other)[1]:
            raise Conflict(
                f"{other.clinic.name} has a weekly template for that time, from "
                f"{other.opens_at:%H:%M}. Stop that one first."
            )
