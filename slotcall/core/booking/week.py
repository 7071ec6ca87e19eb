"""A department's week, laid out in local time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import select
from sqlalchemy.orm import joinedload

from slotcall.common.clock import start_of_day
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.models import IS_PLANNED, Slot
from slotcall.core.booking.slots import between
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction

WORKING_DAYS = 5

Lane = dict[Block, tuple[Appointment | None, str, tuple[int, ...]]]


class Entry(NamedTuple):
    """One day's part of an appointment or, without one, of a free block."""

    block: Block
    appointment: Appointment | None
    gap_minutes: int
    """Closed time between the entry above, or the top of the calendar, and this one."""
    minutes: int
    kept: str
    """Why free time cannot be booked: "held", "reserved", "planned" or nothing."""
    visit_type_ids: tuple[int, ...]
    """The only types that free time is for."""
    unseated: list[Appointment]
    """Those that begin in this time, and that hold no slot as others have them all."""


@dataclass(frozen=True)
class Week:
    days: list[date]
    """Monday to Friday, and each weekend day that has slots."""
    hours: range
    lanes: dict[tuple[date, int], list[Entry]]
    """By day and resource id."""

    @property
    def entries(self) -> list[Entry]:
        return [entry for lane in self.lanes.values() for entry in lane]


def lay_out(
    tx: Transaction, department: Department, resources: Sequence[Resource], monday: date
) -> Week:
    zone = department.zone
    days = [monday + timedelta(days=number) for number in range(7)]
    slots = select(
        Slot.resource_id,
        Slot.start,
        Slot.end,
        Slot.appointment_id,
        Slot.held_until,
        Slot.reserved,
        Slot.visit_type_ids,
        IS_PLANNED,
    ).where(
        Slot.resource_id.in_([resource.id for resource in resources]),
        Slot.start >= start_of_day(monday, zone),
        Slot.start < start_of_day(monday + timedelta(weeks=1), zone),
    )
    booked = (
        select(Appointment)
        .where(Appointment.id.in_(slots.with_only_columns(Slot.appointment_id)))
        .options(joinedload(Appointment.referral).lazyload(Referral.appointments))
    )
    appointments: dict[int | None, Appointment] = {each.id: each for each in tx.db.scalars(booked)}

    alike: dict[tuple[date, int | None, bool, str, tuple[int, ...]], list[Block]] = defaultdict(
        list
    )
    for resource_id, start, end, holder, held_until, reserved, types, planned in tx.db.execute(
        slots
    ):
        # Free time that has passed is kept apart from what can still be booked.
        gone = holder is None and start < tx.now
        kept = "held" if held_until and held_until > tx.now else "reserved" if reserved else ""
        kept = "planned" if planned and not reserved else kept
        terms = ("", ()) if holder or gone else (kept, tuple(types))
        alike[start.astimezone(zone).date(), holder, gone, *terms].append(
            Block(resource_id, start, end)
        )
    runs: dict[tuple[date, int], Lane] = defaultdict(dict)
    for (day, holder, _, kept, kept_for), spans in alike.items():
        for block in merge(spans):
            runs[day, block.resource_id][block] = appointments.get(holder), kept, kept_for
    extents = [_extent(block, zone) for lane in runs.values() for block in lane] or [(0, 0)]
    hours = range(min(top for top, _ in extents) // 60, -(-max(end for _, end in extents) // 60))
    sharing = select(Appointment).where(
        Appointment.resource_id.in_([resource.id for resource in resources]),
        *between(Appointment.start, *(start_of_day(monday + timedelta(n), zone) for n in (0, 7))),
        Appointment.irregular,
        Appointment.stands,
    )
    unseated = [each for each in tx.db.scalars(sharing) if each.id not in appointments]
    lanes = {
        key: list(_stack(lane, hours.start * 60, zone, unseated)) for key, lane in runs.items()
    }
    open_days = {day for day, _ in lanes}
    return Week([d for d in days if d.weekday() < WORKING_DAYS or d in open_days], hours, lanes)


def _stack(lane: Lane, top: int, zone: ZoneInfo, unseated: list[Appointment]) -> Iterator[Entry]:
    for block in sorted(lane):
        first, last = _extent(block, zone)
        # When the clocks go back, an entry is pushed down rather than drawn over another.
        appointment, kept, kept_for = lane[block]
        also = [
            each for each in unseated if each.start >= block.start and block.overlaps(each.visit)
        ]
        yield Entry(block, appointment, max(0, first - top), last - first, kept, kept_for, also)
        top = max(top, first) + last - first


def _extent(block: Block, zone: ZoneInfo) -> tuple[int, int]:
    """Minutes after local midnight."""
    local = block.start.astimezone(zone)
    first = local.hour * 60 + local.minute
    return first, first + (block.end - block.start) // timedelta(minutes=1)
