"""May this visit go there, then? Every way of placing one asks here."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from operator import attrgetter

from sqlalchemy import select

from slotcall.common.clock import long_date
from slotcall.common.errors import Conflict, Invalid, Refusal
from slotcall.core.booking.blocks import free_blocks, merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.booking.slots import of_department
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, Rule
from slotcall.core.store.service import Transaction

OVERRIDABLE = {
    Rule.TOO_EARLY,
    Rule.PAST_DUE,
    Rule.OUT_OF_HOURS,
    Rule.KEPT_FOR_OTHERS,
    Rule.SURGERY_DAY,
}


class OnHold(Conflict):
    def __init__(self) -> None:
        super().__init__("The referral is on hold. End the hold first.")


class ResourceNotSuitable(Invalid):
    pass


class TooEarly(Invalid):
    pass


class PastDue(Invalid):
    pass


class KeptForOthers(Conflict):
    pass


def refusals(
    referral: Referral, resource: Resource, start: datetime, now: datetime
) -> dict[Rule, Refusal]:
    """The referral's own limits that a visit there would break, gravest first."""
    found: dict[Rule, Refusal] = {}
    if referral.on_hold:
        found[Rule.ON_HOLD] = OnHold()
    if not (resource.active and referral.suits(resource.id)):
        cause = "cannot do this visit" if resource.active else "is retired"
        found[Rule.RESOURCE_NOT_SUITABLE] = ResourceNotSuitable(
            f"{resource.name} {cause}. Choose another.", field="resource_id"
        )
    if referral.not_before and referral.department.today(start) < referral.not_before:
        found[Rule.TOO_EARLY] = TooEarly(
            f"The visit must not be before {long_date(referral.not_before)}. "
            "Choose a later time, or give a reason to override that.",
            field="start",
        )
    latest = referral.latest_end(now)
    if referral.due_on and latest and start + referral.length > latest:
        found[Rule.PAST_DUE] = PastDue(
            f"The visit is due by {long_date(referral.due_on)}. "
            "Choose a sooner time, or give a reason to override that.",
            field="start",
        )
    return found


def admits(kept_for: Sequence[int], visit_type_id: int | None) -> bool:
    return not kept_for or visit_type_id in kept_for


@dataclass(frozen=True)
class Barred:
    slots: Sequence[Block] = ()
    """By start."""

    def within(self, start: datetime, end: datetime) -> Sequence[Block]:
        first = bisect_left(self.slots, start, key=attrgetter("end"))
        return self.slots[first : bisect_left(self.slots, end, key=attrgetter("start"))]

    def also(self, slots: Iterable[Block]) -> "Barred":
        return Barred(sorted({*self.slots, *slots}, key=attrgetter("start", "resource_id")))


def barrier(tx: Transaction, department_id: int) -> Callable[[int | None, bool], Barred]:
    """The slots that a visit of some type, and perhaps an inpatient's, may not be given.

    Booked ones count too, as a move can free them.
    """
    special = Slot.visit_type_ids.is_not(None) | Slot.extra
    special |= Slot.reserved & Slot.appointment_id.is_not(None)
    found = select(Slot.resource_id, Slot.start, Slot.end)
    found = found.add_columns(Slot.visit_type_ids, Slot.extra, Slot.reserved)
    rows = tx.db.execute(found.where(of_department(department_id, tx.now, None), special)).all()

    @cache
    def barred_for(visit_type_id: int | None, inpatient: bool) -> Barred:
        return Barred().also(
            Block._make(slot[:3])
            for slot in rows
            if slot.extra
            or (slot.reserved and not inpatient)
            or not admits(slot.visit_type_ids, visit_type_id)
        )

    return barred_for


class Eligibility:
    """One referral's limits, for trying many times. Its due date is left to the caller."""

    def __init__(self, referral: Referral, barred: Barred, busy: Sequence[Block]) -> None:
        """`busy` is when the patient cannot come."""
        self._referral, self._barred, self._busy = referral, barred, busy
        self._slot, self._opens_at = referral.department.slot, referral.opens_at
        self._length, self._footprint = referral.length, referral.footprint
        self._allowed_ids = frozenset[int]() if referral.on_hold else referral.allowed_ids

    def starts_in(self, block: Block, last: datetime | None = None) -> Iterator[datetime]:
        """Each start at which the visit, with its time afterwards, may have this free time."""
        if self._allowed_ids is not None and block.resource_id not in self._allowed_ids:
            return
        if isinstance(block, OpeningBlock):
            is_in_time = block.start <= (last or block.start) and self.could_come_at(block.start)
            yield from [block.start] * (is_in_time and block.takes(self._referral))
            return
        barred = list(filter(block.overlaps, self._barred.within(block.start, block.end)))
        start = block.start
        while (until := start + self._footprint) <= block.end and start <= (last or start):
            if self.could_come_at(start) and not (
                barred and any(slot.start < until and start < slot.end for slot in barred)
            ):
                yield start
            start += self._slot

    def could_come_at(self, start: datetime) -> bool:
        if self._opens_at and start < self._opens_at:
            return False
        end = start + self._length
        return not (self._busy and any(b.start < end and start < b.end for b in self._busy))


def free_starts(
    tx: Transaction,
    referral: Referral,
    busy: Sequence[Block],
    since: datetime,
    until: datetime | None = None,
    leaving: Iterable[Appointment] = (),
) -> list[tuple[datetime, int]]:
    """The starts and resources that staff could give it, earliest first, and past due or not.

    The time of the appointments that are `leaving` counts as free.
    """
    ahead = (a for a in leaving if a.status is AppointmentStatus.BOOKED and a.start >= since)
    vacated = filter(None, (each.time_to_pass_on for each in ahead))
    blocks = merge([*free_blocks(tx, referral.department_id, since, until, referral), *vacated])
    present = referral.appointment
    barred = barrier(tx, referral.department_id)(referral.visit_type_id, referral.inpatient)
    own = Eligibility(referral, barred, busy)
    found = {(start, block.resource_id) for block in blocks for start in own.starts_in(block)}
    return sorted(found - {present and (present.start, present.resource_id)})
