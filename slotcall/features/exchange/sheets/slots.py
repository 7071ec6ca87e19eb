"""The import of slots, and the calendar as an import sees it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache, partial

from sqlalchemy import func, select

from slotcall.common.clock import as_exported, in_brief
from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.booking import timetable, vacancies
from slotcall.core.booking.blocks import cut, merge
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.slots import LONGEST_SLOT, MOST_SLOTS_AT_ONCE, OutOfLine, is_free
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.departments.records import require_active
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import columns
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    insert_all,
    span_of,
)
from slotcall.features.exchange.sheets.table import Row

MOST_NEW_SLOTS = 300_000
_FURTHEST = timedelta(days=5 * 366)


@dataclass(slots=True)
class Place:
    block: Block
    id: int | None = None
    free: bool = True
    gives_way: bool = False
    """It is only being kept free after another visit."""
    is_special: bool = False
    """It is kept for some types, or is out of hours."""
    kept_for: list[int] | None = None
    """For a new one, as `timetable.kept_for` gives it."""

    def as_row(self) -> Json:
        return self.block._asdict() | {"visit_type_ids": self.kept_for or []}


class Calendar:
    """The coming slots of the resources that rows name, with those that the import adds."""

    def __init__(self, tx: Transaction) -> None:
        self._tx = tx
        self._resources = tx.db.scalars(select(Resource)).all()
        self._named: dict[tuple[str, int | None], list[Resource]] = {}
        self._closed: dict[int, list[closed.Closed]] = {}
        # Slots of one resource are equally long, so each period of that length holds one start.
        self._places: dict[int, dict[int, Place]] = {}
        self.added: list[Place] = []
        self._kept_for = cache(partial(timetable.kept_for, tx))

    def resource_of(self, row: Row, importer: Importer) -> Resource:
        chosen = (
            importer.department_of(row).id
            if "department" in row
            else importer.options.department_id
        )
        key = name, _ = folded(row.get("resource", "")), chosen
        if key not in self._named:
            own = (each for each in self._resources if chosen in (None, each.department_id))
            self._named[key] = [
                each for each in own if (folded(each.name) == name if name else each.active)
            ]
        if len(found := self._named[key]) == 1:
            return found[0]
        if not name:
            raise Invalid("It names no resource.")
        if found:
            raise Invalid(f"Several departments have a {row['resource']}. Say which.")
        raise Invalid(f"There is no resource {row['resource']}. Add it to its department first.")

    def places(self, resource: Resource, start: datetime, end: datetime) -> list[Place]:
        """The slots that a span would have. A new one has no id, and counts only after `keep`."""
        department, now = resource.department, self._tx.now
        require_active(resource, "resource")
        if not now <= start <= now + _FURTHEST:
            trouble = "in the past" if start < now else "over five years away"
            raise Invalid(f"{in_brief(start, department.zone)} is {trouble}.")
        if (end - start) / department.slot > MOST_SLOTS_AT_ONCE:
            raise Invalid(f"A row may have {MOST_SLOTS_AT_ONCE:,} slots.")
        if len(self.added) > MOST_NEW_SLOTS:
            raise Invalid(f"A file may add {MOST_NEW_SLOTS:,} slots.")
        if department.id not in self._closed:
            self._closed[department.id] = closed.during(
                self._tx, department, now, now + 2 * _FURTHEST
            )
        whole = Block(resource.id, start, end)
        if shut := closed.first_on(self._closed[department.id], whole):
            raise closed.ClosedThen(department, shut, start)
        return [self._place(resource, block) for block in cut(whole, department.slot)]

    def keep(self, resource: Resource, places: Sequence[Place]) -> list[Place]:
        """Count the new ones in, and return them."""
        own = self._places[resource.id]
        new = [each for each in places if _period(each.block) not in own]
        own.update((_period(each.block), each) for each in new)
        self.added += new
        return new

    def _place(self, resource: Resource, block: Block) -> Place:
        if resource.id not in self._places:
            gives_way = func.coalesce(Slot.start >= Appointment.end, False)
            free = is_free(self._tx.now, inpatient=True) | gives_way
            special = Slot.extra | Slot.visit_type_ids.is_not(None)
            stored = select(Slot.start, Slot.end, Slot.id, free, gives_way, special)
            stored = stored.outerjoin(Appointment).where(
                Slot.resource_id == resource.id, Slot.start > self._tx.now - LONGEST_SLOT
            )
            places = (
                Place(Block(resource.id, start, end), slot_id, is_usable, yields, is_special)
                for start, end, slot_id, is_usable, yields, is_special in self._tx.db.execute(
                    stored
                )
            )
            self._places[resource.id] = {_period(each.block): each for each in places}
        own, period = self._places[resource.id], _period(block)
        for near in filter(None, map(own.get, (period, period - 1, period + 1))):
            if near.block == block:
                return near
            if near.block.overlaps(block):
                raise OutOfLine(resource, near.block.start)
        kept_for = self._kept_for(resource)(block)
        return Place(block, is_special=kept_for != [], kept_for=kept_for)


def _period(block: Block) -> int:
    return int(block.start.timestamp() // (block.end - block.start).total_seconds())


class Slots(Importer):
    columns = (
        columns.DEPARTMENT,
        columns.RESOURCE,
        columns.DATE.unexported(),
        columns.START.needed(),
        columns.END,
        columns.MINUTES.unexported(),
    )
    example = ("Imaging", "MRI 1", "2031-03-04 09:00", "2031-03-04 12:00")

    def load(self) -> None:
        self._calendar = Calendar(self.tx)
        self._departments_of: dict[int, int] = {}

    def take(self, row: Row) -> Outcome:
        resource = self._calendar.resource_of(row, self)
        department = resource.department
        start, end = span_of(row, department.zone)
        end = end or start + timedelta(minutes=row.get("minutes", department.slot_minutes))
        if (end - start) % department.slot:
            raise Invalid(f"It is not a whole number of {department.slot_minutes}-minute slots.")
        new = self._calendar.keep(resource, self._calendar.places(resource, start, end))
        self._departments_of[resource.id] = department.id
        where = f"{resource.name} from {in_brief(start, department.zone)}"
        return Outcome("added", f"Add {len(new)} of the slots of {where}") if new else UNCHANGED

    def write(self) -> None:
        blocks = [place.block for place in self._calendar.added]
        insert_all(self.tx, Slot, (place.as_row() for place in self._calendar.added))
        # Released time can start a call, which would write to patients.
        for block in merge(blocks) if self.options.send_messages else []:
            vacancies.record(
                self.tx, self._departments_of[block.resource_id], block, Cause.RELEASED
            )

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        own = select(Resource).where(
            Resource.department_id == (department_id or Resource.department_id)
        )
        for resource in tx.db.scalars(own.order_by(Resource.id)).all():
            coming = select(Slot.resource_id, Slot.start, Slot.end)
            coming = coming.where(
                Slot.resource_id == resource.id, Slot.start >= tx.now, ~Slot.extra
            )
            for _, start, end in merge(map(Block._make, tx.db.execute(coming))):
                zone = resource.department.zone
                names = {"department": resource.department.name, "resource": resource.name}
                yield names | {"start": as_exported(start, zone), "end": as_exported(end, zone)}
