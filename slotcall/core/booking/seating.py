"""Give the master's appointments the slots that they touch, on our grid or not.

Such an appointment is stored as `irregular`, and stays so unless it has whole slots to itself. A
slot that two touch is held by one, and passes to the other when that one leaves. Visits in a
clinic day's planned time are seated in the same way, and always stay irregular.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from operator import attrgetter
from typing import NamedTuple

from sqlalchemy import select, update

from slotcall.core.booking import claims, openings, timetable
from slotcall.core.booking.eligibility import Barred
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import LONGEST_SLOT, overlapping
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.bulk import insert_all, update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction

_TIMES = ("irregular", "end", "kept_until")


class _Visit(NamedTuple):
    id: int
    start: datetime
    end: datetime
    kept_until: datetime | None
    minutes: int


@dataclass(slots=True)
class _Seat:
    start: datetime
    end: datetime
    id: int | None = None
    holder: int | None = None
    is_shared: bool = False


def seat(tx: Transaction, spans: Iterable[Block]) -> set[int]:
    """Seat the irregular appointments in these spans. The caller holds the locks.

    Return those that may now break a rule of the calendar, or no longer do.
    """
    by_resource: dict[int, list[Block]] = defaultdict(list)
    for span in spans:
        by_resource[span.resource_id].append(span)
    tx.db.flush()
    to_review = set[int]()
    for resource_id, own in by_resource.items():
        whole = Block(resource_id, min(each.start for each in own), max(each.end for each in own))
        to_review |= _Seating(tx, whole).settle()
    for number in to_review:
        if loaded := tx.db.identity_map.get(tx.db.identity_key(Appointment, number)):
            tx.db.expire(loaded, _TIMES)
    return to_review


class _Seating:
    """One resource's time, worked out in memory, as a file can bring thousands of visits."""

    def __init__(self, tx: Transaction, span: Block) -> None:
        self._tx, self._resource = tx, tx.get(Resource, span.resource_id)
        department = self._resource.department
        self._span = _widened(span, department.slot)
        # Whoever shares a slot with those in the span is within a day of it.
        near, far = _widened(self._span, LONGEST_SLOT), _widened(self._span, 2 * LONGEST_SLOT)
        self._visits = self._irregular_in(near)
        self._cut_short = self._give_way(far)
        stored = select(Slot.start, Slot.end, Slot.id, Slot.appointment_id)
        found = tx.db.execute(stored.where(overlapping(*far)).order_by(Slot.start))
        self._seats = [_Seat(*each) for each in found]
        self._closed = closed.during(tx, department, far.start, far.end)
        self._kept_for = timetable.kept_for(tx, self._resource)
        self._grid_at = timetable.grid(tx, self._resource)
        self._planned = openings.planned_time(tx, [self._span])
        self._added: list[Json] = []
        self._taken: dict[int, Json] = {}

    def settle(self) -> set[int]:
        seats = {each.id: list(self._take(each)) for each in self._visits}
        insert_all(self._tx, Slot, self._added)
        update_all(self._tx, Slot, self._taken)
        crowded = {each.holder for each in self._seats if each.is_shared and each.holder}
        flagged = {number: {"irregular": True} for number in crowded - seats.keys()}
        update_all(self._tx, Appointment, flagged)
        inside = [each for each in self._visits if self._span.overlaps(self._block(each))]
        times = {each.id: self._times(each, seats[each.id]) for each in inside}
        plain = {each.id for each in inside if times[each.id] == (False, each.end, each.kept_until)}
        for part in in_parts(plain):
            regular = update(Appointment).where(Appointment.id.in_(part)).values(irregular=False)
            self._tx.db.connection().execute(regular)
        others = {n: dict(zip(_TIMES, times[n], strict=True)) for n in times.keys() - plain}
        update_all(self._tx, Appointment, others)
        in_plans = (number for each in self._planned for number in openings.settle(self._tx, each))
        return {*self._cut_short, *flagged, *times, *in_plans}

    def _irregular_in(self, near: Block) -> list[_Visit]:
        times = Appointment.start, Appointment.end, Appointment.kept_until, Referral.minutes
        found = select(Appointment.id, *times).join(Referral)
        found = found.where(Appointment.irregular, Appointment.stands, Appointment.touches(near))
        in_order = found.order_by(Appointment.start, Appointment.id)
        return list(map(_Visit._make, self._tx.db.execute(in_order)))

    def _give_way(self, far: Block) -> list[int]:
        """The master knows nothing of the time that we keep free after a visit."""
        kept = select(Slot.start, Slot.end).join(Appointment)
        kept = kept.where(overlapping(*far), Slot.start >= Appointment.end)
        rows = self._tx.db.execute(kept.order_by(Slot.start))
        spare = Barred([Block(far.resource_id, *each) for each in rows])
        needed = (each for each in map(self._block, self._visits) if spare.within(*each[1:]))
        cut_short = [each.id for each in claims.give_way(self._tx, needed)]
        self._tx.db.flush()
        return cut_short

    def _block(self, visit: _Visit) -> Block:
        end = min(visit.end, visit.start + timedelta(minutes=visit.minutes))
        return Block(self._resource.id, visit.start, end)

    def _take(self, visit: _Visit) -> Iterator[_Seat]:
        _, reached, end = self._block(visit)
        while reached < end:
            at = bisect_right(self._seats, reached, key=attrgetter("start"))
            if at and self._seats[at - 1].end > reached:
                found = self._seats[at - 1]
            else:
                found = self._add(at, reached, visit.id)
            if found.id and found.holder is None:
                found.holder, unheld = visit.id, {"held_for": None, "held_until": None}
                self._taken[found.id] = {"appointment_id": visit.id} | unheld
            found.is_shared |= found.holder != visit.id
            reached = found.end
            yield found

    def _add(self, at: int, instant: datetime, holder: int) -> _Seat:
        """Where no whole slot fits, a shorter one keeps the time from being given one later."""
        size = self._resource.department.slot
        start = instant - (instant - self._grid_at(instant)) % size
        start, end = (
            max([start, *(each.end for each in self._seats[max(0, at - 1) : at])]),
            min([start + size, *(each.start for each in self._seats[at : at + 1])]),
        )
        block = Block(self._resource.id, start, end)
        is_open = self._resource.active and not closed.first_on(self._closed, block)
        kept_for = self._kept_for(block) if is_open and end - start == size else None
        terms = {"extra": kept_for is None, "visit_type_ids": kept_for or []}
        self._added.append(block._asdict() | terms | {"appointment_id": holder})
        self._seats.insert(at, _Seat(start, end, None, holder))
        return self._seats[at]

    def _times(self, visit: _Visit, seats: list[_Seat]) -> tuple[bool, datetime, datetime | None]:
        size, last = self._resource.department.slot, seats[-1].end
        whole = all(each.end - each.start == size for each in seats)
        if seats[0].start != visit.start or not whole:
            return True, self._block(visit).end, None
        kept_until = visit.kept_until or (last if last > visit.end else None)
        is_planned = any(map(self._block(visit).overlaps, self._planned))
        return is_planned or any(each.is_shared for each in seats), visit.end, kept_until


def _widened(span: Block, by: timedelta) -> Block:
    return span._replace(start=span.start - by, end=span.end + by)
