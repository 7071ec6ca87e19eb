"""The import of slots."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import time, timedelta
from functools import cache, partial

from sqlalchemy import delete, select

from slotcall.common.clock import as_exported, in_brief
from slotcall.common.errors import Invalid
from slotcall.core.booking import timetable, vacancies
from slotcall.core.booking.blocks import Taken, cut, merge
from slotcall.core.booking.eligibility import Barred
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.slots import MOST_SLOTS_AT_ONCE, OutOfLine
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.departments.records import require_active
from slotcall.core.store.bulk import insert_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import columns
from slotcall.features.exchange.sheets.importer import (
    FURTHEST,
    UNCHANGED,
    Importer,
    Outcome,
    span_of,
    state_of,
)
from slotcall.features.exchange.sheets.table import Row, stated
from slotcall.features.exchange.statuses import State

MOST_SLOTS = 300_000


class Slots(Importer):
    columns = (
        columns.DEPARTMENT,
        columns.RESOURCE,
        columns.DATE.unexported(),
        columns.START.needed(),
        columns.END,
        columns.MINUTES.unexported(),
        *columns.STATUSES,
    )
    example = ("Imaging", "MRI 1", "2031-03-04 09:00", "2031-03-04 12:00")

    def departments_touched(self) -> Iterable[int]:
        return self.departments_of_resources()

    def load(self) -> None:
        tx, until = self.tx, self.tx.now + 2 * FURTHEST
        self._taken = cache(lambda resource: Taken(tx, [resource.id], tx.now, until))
        self._closed = cache(lambda department: closed.during(tx, department, tx.now, until))
        self._free: set[Block] = set()
        busy = defaultdict(list)
        for row in (row for row in self.rows if stated(row) not in (State.ACTIVE, None)):
            with suppress(Invalid):  # It is refused again when it is taken.
                span = self._span(row, self.resource_of(row))
                busy[span.resource_id].append(span)
        self._busy = {number: Barred(merge(spans)) for number, spans in busy.items()}
        self._added: list[Block] = []
        self._going: list[int] = []

    def take(self, row: Row) -> Outcome:
        state, resource = state_of(row), self.resource_of(row)
        department, whole = resource.department, self._span(row, resource)
        where = f"{resource.name} from {in_brief(whole.start, department.zone)}"
        if whole.end > self.tx.now:
            self.coverage.add(resource, department.today(whole.start))
        if state is not State.ACTIVE:
            return Outcome("passed_over", f"{where} is not free: {row.get('status', state)}")
        require_active(resource, "resource")
        if (whole.end - whole.start) % department.slot:
            raise Invalid(f"It is not a whole number of {department.slot_minutes}-minute slots.")
        shut, taken = self._closed(department), self._taken(resource)
        ahead = (each for each in cut(whole, department.slot) if each.start >= self.tx.now)
        wanted = [at for at in ahead if not (closed.first_on(shut, at) or self._is_busy(at))]
        if not wanted:
            return Outcome("passed_over", f"{where} is past, closed here, or taken in another row")
        for each in wanted:
            if (there := taken.clash(each)) and there != each:
                raise OutOfLine(resource, there.start)
        self._free.update(wanted)
        new = list(filter(taken.claim, wanted))
        self._added += new
        return Outcome("added", f"Add {len(new)} of the slots of {where}") if new else UNCHANGED

    def missing(self) -> Iterator[Outcome]:
        """A plain import says only which slots the file marks as not free."""
        may_remove = self.may_remove_unlisted()
        for resource in self.coverage.owners:
            department, gone = resource.department, []
            free = select(Slot.id, Slot.start, Slot.end).filter_by(resource_id=resource.id)
            free = free.where(Slot.start >= self.tx.now, Slot.appointment_id.is_(None))
            for number, start, end in self.tx.db.execute(free):
                block, day = Block(resource.id, start, end), department.today(start)
                is_unlisted = may_remove and block not in self._free
                if self.coverage.covers(resource, day):
                    is_going = self._is_busy(block) or is_unlisted
                    self.coverage.count((resource.id, day), is_going=is_going)
                    gone += [(block, number)] * is_going
            for block, number in sorted(gone):
                where = f"{resource.name} at {in_brief(block.start, department.zone)}"
                self._going += [number] * self.in_step
                yield self.removal(
                    f"Remove the slot of {where}",
                    f"{where} is not free in the file, but is still on offer here",
                )

    def write(self) -> None:
        tx = self.tx
        kept_for = cache(partial(timetable.kept_for, tx))
        resources = {each.id: each for each in self.coverage.owners}
        rows = (
            each._asdict() | {"visit_type_ids": kept_for(resources[each.resource_id])(each) or []}
            for each in self._added
        )
        insert_all(tx, Slot, rows)
        for part in in_parts(self._going):
            tx.db.execute(delete(Slot).where(Slot.id.in_(part)))
        # Released time can start a call, which would write to patients.
        for block in merge(self._added) if self.options.send_messages or self.in_step else []:
            department_id = resources[block.resource_id].department_id
            vacancies.record(tx, department_id, block, Cause.RELEASED)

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

    def _is_busy(self, slot: Block) -> bool:
        busy = self._busy.get(slot.resource_id)
        return busy is not None and any(map(slot.overlaps, busy.within(slot.start, slot.end)))

    def _span(self, row: Row, resource: Resource) -> Block:
        department = resource.department
        if "end" in row and row["end"].time and "start" in row and row["start"].time is None:
            row = row | {"start": row["start"]._replace(time=time.min)}  # As a workbook keeps it.
        start, end = span_of(row, department.zone)
        end = end or start + timedelta(minutes=row.get("minutes", department.slot_minutes))
        if start > self.tx.now + FURTHEST:
            raise Invalid(f"{in_brief(start, department.zone)} is over five years away.")
        if (end - start) / department.slot > MOST_SLOTS_AT_ONCE:
            raise Invalid(f"A row may have {MOST_SLOTS_AT_ONCE:,} slots.")
        if len(self._free) > MOST_SLOTS:
            raise Invalid(f"A file may have {MOST_SLOTS:,} slots.")
        return Block(resource.id, start, end)
