"""Fill a department's calendar, past and future."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from sqlalchemy import select

from slotcall.common.fields import slots_needed
from slotcall.core.booking.eligibility import admits
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import open_days
from slotcall.testing.demo.open_days import DAY
from slotcall.testing.demo.people import Cast
from slotcall.testing.demo.visits import Visits


class Demand(NamedTuple):
    visit_types: Mapping[VisitType, int]
    """How common each is."""
    fullness: Callable[[int], float]
    """The share of time that is booked, so many days from today. The past is negative."""
    waits: Mapping[int, tuple[int, int]]
    """The least and the most days from referral to visit, by priority."""
    notes: Sequence[str] = ()


def fill(tx: Transaction, department: Department, demand: Demand, cast: Cast) -> None:
    visits = Visits(tx, cast)
    for visit_type, slots in _booked_time(tx, department, demand, cast):
        day = open_days.day_of(slots[0].start)
        referral = visits.to_book_again(visit_type, day)
        referral = referral or _referral(department, visit_type, day, demand, cast)
        if not visits.book(referral, slots) and cast.draw.random() < 0.7:
            visits.refill(_referral(department, visit_type, day, demand, cast), slots)
    visits.store()


def _booked_time(
    tx: Transaction, department: Department, demand: Demand, cast: Cast
) -> Iterator[tuple[VisitType, list[Slot]]]:
    """Earliest first. Each gap is as long as some visit, so that any type finds a place."""
    own = select(Slot).join(Resource).where(Resource.department_id == department.id)
    own = own.where(Slot.appointment_id.is_(None)).order_by(Slot.start, Slot.resource_id)
    free = {(slot.resource_id, slot.start): slot for slot in tx.db.scalars(own)}

    def slots_for(visit_type: VisitType, first: Slot) -> list[Slot]:
        size = slots_needed(visit_type.minutes + visit_type.after_minutes, department.slot_minutes)
        places = [(first.resource_id, first.start + n * department.slot) for n in range(size)]
        suits = first.resource_id in (visit_type.resource_ids or [first.resource_id])
        fits = all(at in free and admits(free[at].visit_type_ids, visit_type.id) for at in places)
        return [free[at] for at in places] if suits and fits else []

    while free:
        first = next(iter(free.values()))
        fullness = demand.fullness((open_days.day_of(first.start) - cast.today).days)
        if fullness <= 0:
            return
        fitting = {each: run for each in demand.visit_types if (run := slots_for(each, first))}
        if not fitting:
            del free[first.resource_id, first.start]
            continue
        [chosen] = cast.draw.choices(list(fitting), [demand.visit_types[each] for each in fitting])
        for slot in fitting[chosen]:
            del free[slot.resource_id, slot.start]
        if cast.draw.random() < fullness:
            yield chosen, fitting[chosen]


def _referral(
    department: Department, visit_type: VisitType, day: date, demand: Demand, cast: Cast
) -> Referral:
    referral = cast.referral(department, visit_type, demand.notes)
    referred_on = day - cast.draw.randint(*demand.waits[referral.priority]) * DAY
    if referred_on > cast.today:  # Nobody who is pressing is booked that far ahead.
        referral.priority, referred_on = 1, cast.today - cast.draw.randint(0, 7) * DAY
    referral.referred_on = open_days.on_or_before(min(referred_on, cast.last_desk_day))
    return referral
