"""The import of booked appointments."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import timedelta
from typing import NamedTuple
from uuid import uuid4
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.clock import as_exported, in_brief
from slotcall.common.errors import Invalid
from slotcall.common.fields import MINUTES_PER_DAY, slots_needed
from slotcall.core.booking import letters
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    in_parts,
    insert_all,
    span_of,
    update_all,
)
from slotcall.features.exchange.sheets.people import EXAMPLE, STORED, People, Person, exported
from slotcall.features.exchange.sheets.slots import Calendar, Place
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.sheets.waiting_list import new_referral, note_key

_STANDS = cells.one_of({True: "booked,scheduled,confirmed,planned", False: "cancelled,canceled"})


class _Booking(NamedTuple):
    person: Person
    referral: Json
    """With an `id` if it is on the waiting list."""
    block: Block
    places: list[Place]


class Appointments(Importer):
    """Time with no slots is given some. A patient who is waiting for the visit stops waiting."""

    columns = (
        *columns.PATIENT,
        columns.DEPARTMENT,
        columns.RESOURCE,
        columns.DATE.unexported(),
        columns.START,
        columns.END.unexported(),
        columns.MINUTES,
        columns.PRIORITY,
        columns.NOTE,
        Column("stands", "Status", "appointment status", _STANDS).unexported(),
    )
    example = (*EXAMPLE, "Imaging", "MRI 1", "2031-03-04 09:00", "30", "routine", "Knee")

    def load(self) -> None:
        tx, self._people = self.tx, People(self.tx, self.rows)
        self._calendar, self._new = Calendar(tx), list[_Booking]()
        self._busy: dict[Person, list[Block]] = defaultdict(list)
        self._waiting: dict[tuple[Person, int], list[Json]] = defaultdict(list)
        booked = select(
            Referral.patient_id, Appointment.resource_id, Appointment.start, Appointment.end
        ).join(Referral.appointments)
        booked = booked.where(
            Appointment.status != AppointmentStatus.CANCELLED,
            Appointment.end > tx.now - timedelta(days=366),
        )
        waiting = select(
            Referral.id,
            Referral.patient_id,
            Referral.department_id,
            Referral.minutes,
            Referral.note,
        )
        waiting = waiting.where(Referral.status == ReferralStatus.WAITING).order_by(Referral.id)
        stored = self._people.stored
        for part in in_parts(sorted(stored)):
            if not self.options.preview:
                tx.lock(Patient, part)
            for visit in tx.db.execute(booked.where(Referral.patient_id.in_(part))):
                self._busy[stored[visit.patient_id]].append(Block._make(visit[1:]))
            for each in tx.db.execute(waiting.where(Referral.patient_id.in_(part))):
                self._waiting[stored[each.patient_id], each.department_id].append(each._asdict())

    def take(self, row: Row) -> Outcome:
        if not row.get("stands", True):
            raise Invalid("It is cancelled, so it is not booked here.")
        person, resource = self._people.find(row), self._calendar.resource_of(row, self)
        department = resource.department
        start, end = span_of(row, department.zone)
        if any(
            (each.resource_id, each.start) == (resource.id, start)
            for each in self._busy.get(person, [])
        ):
            told = self._people.keep(person, row)
            return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED
        waiting = self._waiting.get((person, department.id), [])
        match = next(
            (
                each
                for each in waiting
                if "note" not in row or note_key(each["note"]) in ("", note_key(row["note"]))
            ),
            None,
        )
        given = {name: row[name] for name in ("priority", "minutes", "note") if name in row}
        if end and "minutes" not in row:
            given["minutes"] = -((start - end) // timedelta(minutes=1))
        referral = (match or new_referral(department, department.today(self.tx.now), {})) | given
        if referral["minutes"] > MINUTES_PER_DAY:
            raise Invalid("It lasts over a day.")
        size = slots_needed(referral["minutes"], department.slot_minutes)
        block = Block(resource.id, start, start + size * department.slot)
        places, when = (
            self._calendar.places(resource, start, block.end),
            in_brief(start, department.zone),
        )
        if not all(place.free for place in places):
            raise Invalid(f"{resource.name} is already taken for some of the time from {when}.")
        if any(each.start < block.end and start < each.end for each in self._busy.get(person, [])):
            raise Invalid(f"{person} has another appointment at {when}.")
        self._people.keep(person, row)
        self._calendar.keep(resource, places)
        for place in places:
            place.free = False
        self._busy[person].append(block)
        if match:
            waiting.remove(match)
        self._new.append(_Booking(person, referral, block, places))
        return Outcome(
            "added",
            f"Book {person} on {resource.name} at {when}{', from the waiting list' * bool(match)}",
        )

    def write(self) -> None:
        self._people.write()
        for part in in_parts(self._new):
            ids = self._write_appointments(part, self._write_referrals(part))
            if self.options.send_messages:
                for each in self.tx.db.scalars(
                    select(Appointment).where(Appointment.id.in_(ids))
                ).all():
                    letters.send_placed(self.tx, each, None)
                self.tx.db.flush()

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        names = Department.name.label("department"), Resource.name.label("resource")
        coming = (
            select(
                *STORED,
                *names,
                Department.timezone,
                Appointment.start,
                Referral.minutes,
                Referral.priority,
                Referral.note,
            )
            .select_from(Appointment)
            .join(Referral)
            .join(Patient)
            .join(Resource, Resource.id == Appointment.resource_id)
            .join(Department, Department.id == Resource.department_id)
            .where(Appointment.status == AppointmentStatus.BOOKED, Appointment.start >= tx.now)
            .where(Department.id == (department_id or Department.id))
        )
        for each in tx.db.execute(coming.order_by(Appointment.start, Appointment.id)):
            yield exported(each) | {"start": as_exported(each.start, ZoneInfo(each.timezone))}

    def _write_referrals(self, part: list[_Booking]) -> list[int]:
        booked: Json = {"status": ReferralStatus.BOOKED, "displaced_at": None}
        waiting = {
            each.referral["id"]: booked | {"minutes": each.referral["minutes"]}
            for each in part
            if "id" in each.referral
        }
        update_all(self.tx, Referral, waiting)
        availability.end(self.tx, waiting)
        new = (
            each.referral | booked | {"patient_id": each.person.id}
            for each in part
            if "id" not in each.referral
        )
        ids = iter(insert_all(self.tx, Referral, new))
        return [each.referral.get("id") or next(ids) for each in part]

    def _write_appointments(self, part: list[_Booking], referral_ids: list[int]) -> list[int]:
        rows = (
            each.block._asdict() | {"referral_id": referral_id, "uid": str(uuid4())}
            for each, referral_id in zip(part, referral_ids, strict=True)
        )
        ids = insert_all(self.tx, Appointment, rows)
        held = [
            (place, {"appointment_id": new})
            for each, new in zip(part, ids, strict=True)
            for place in each.places
        ]
        insert_all(
            self.tx, Slot, (place.block._asdict() | claim for place, claim in held if not place.id)
        )
        update_all(self.tx, Slot, {place.id: claim for place, claim in held if place.id})
        return ids
