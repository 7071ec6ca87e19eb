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
from slotcall.core.booking import claims, letters
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placed
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import cells, columns, referral_rows
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    insert_all,
    span_of,
    update_all,
)
from slotcall.features.exchange.sheets.people import EXAMPLE, STORED, People, Person
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, note_key
from slotcall.features.exchange.sheets.slots import Calendar, Place
from slotcall.features.exchange.sheets.table import Row

_STANDS = cells.one_of({True: "booked,scheduled,confirmed,planned", False: "cancelled,canceled"})


class _Booking(NamedTuple):
    person: Person
    referral: Json
    """With an `id` if it is on the waiting list."""
    block: Block
    places: list[Place]

    @property
    def is_limited(self) -> bool:
        own = (self.referral[name] != usual for name, usual in referral_rows.LIMITS.items())
        return (
            any(own)
            or bool(self.referral["due_on"])
            or any(place.is_special for place in self.places)
        )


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
        *columns.LIMITS,
        columns.DECEASED.unexported(),
    )
    example = (
        *EXAMPLE,
        "Imaging",
        "MRI 1",
        "2031-03-04 09:00",
        "30",
        "routine",
        "Knee",
        *referral_rows.LIMITS_EXAMPLE,
    )

    def load(self) -> None:
        tx, self._people, self._rows = self.tx, People(self), ReferralRows(self)
        self._calendar, self._new = Calendar(tx), list[_Booking]()
        self._busy: dict[Person, dict[Block, Json]] = defaultdict(dict)
        self._waiting: dict[tuple[Person, int], list[Json]] = defaultdict(list)
        ids = Referral.id, Referral.patient_id, Referral.department_id
        own = select(*ids, Referral.status, *referral_rows.STORED).order_by(Referral.id)
        booked = own.add_columns(Appointment.resource_id, Appointment.start, Appointment.end)
        booked = booked.join(Referral.appointments).where(
            Appointment.status != AppointmentStatus.CANCELLED,
            Appointment.end > tx.now - timedelta(days=366),
        )
        waiting, stored = own.where(Referral.status == ReferralStatus.WAITING), self._people.stored
        for part in in_parts(stored):
            for visit in tx.db.execute(booked.where(Referral.patient_id.in_(part))):
                self._busy[stored[visit.patient_id]][Block._make(visit[-3:])] = visit._asdict()
            for each in tx.db.execute(waiting.where(Referral.patient_id.in_(part))):
                self._waiting[stored[each.patient_id], each.department_id].append(each._asdict())

    def take(self, row: Row) -> Outcome:
        if not row.get("stands", True):
            raise Invalid("It is cancelled, so it is not booked here.")
        person, resource = self._people.find(row), self._calendar.resource_of(row, self)
        department = resource.department
        start, end = span_of(row, department.zone)
        if passed_over := self._people.passed_over(person, row):
            return passed_over
        given = self._rows.given(row, department)
        for there, stored in self._busy.get(person, {}).items():
            if (there.resource_id, there.start) == (resource.id, start):
                return self._take_again(person, row, stored, given, department)
        waiting = self._waiting.get((person, department.id), [])
        match = next(
            (
                each
                for each in waiting
                if self._rows.could_be(each, given, resource.id)
                and ("note" not in row or note_key(each["note"]) in ("", note_key(row["note"])))
            ),
            None,
        )
        if end and "minutes" not in row:
            given["minutes"] = -((start - end) // timedelta(minutes=1))
        referral = self._rows.merged(match, given, department)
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
        self._busy[person][block] = {}
        if match:
            waiting.remove(match)
            self._rows.change(
                match, match | {name: referral[name] for name in referral_rows.LIMITS}
            )
        self._new.append(_Booking(person, referral, block, places))
        return Outcome(
            "added",
            f"Book {person} on {resource.name} at {when}{', from the waiting list' * bool(match)}",
        )

    def write(self) -> None:
        self._people.write()
        self._rows.write()
        needed = (each.block for each in self._new if any(place.gives_way for place in each.places))
        to_settle = [each.referral_id for each in claims.give_way(self.tx, needed)]
        self.tx.db.flush()
        for part in in_parts(self._new):
            referral_ids = self._write_referrals(part)
            waiting = [each.referral["id"] for each in part if "id" in each.referral]
            ended = availability.end(self.tx, waiting)
            ids = self._write_appointments(part, referral_ids)
            to_settle += (n for n, each in zip(referral_ids, part, strict=True) if each.is_limited)
            if self.options.send_messages:
                for each in self.tx.db.scalars(
                    select(Appointment).where(Appointment.id.in_(ids))
                ).all():
                    letters.send_placed(self.tx, [Placed(each, None, each.referral_id in ended)])
                self.tx.db.flush()
        self._rows.settle(to_settle)

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        names = Department.name.label("department"), Resource.name.label("resource")
        coming = (
            select(
                *STORED,
                *names,
                Department.timezone,
                Appointment.start,
                *referral_rows.STORED,
            )
            .select_from(Appointment)
            .join(Referral)
            .join(Patient)
            .join(Resource, Resource.id == Appointment.resource_id)
            .join(Department, Department.id == Resource.department_id)
            .where(Appointment.status == AppointmentStatus.BOOKED, Appointment.start >= tx.now)
            .where(Department.id == (department_id or Department.id))
        )
        found = tx.db.execute(coming.order_by(Appointment.start, Appointment.id))
        for each in referral_rows.export(tx, found):
            yield each | {"start": as_exported(each["start"], ZoneInfo(each["timezone"]))}

    def _take_again(
        self, person: Person, row: Row, stored: Json, given: Json, department: Department
    ) -> Outcome:
        """`stored` is empty if an earlier row of this file booked it."""
        referral = stored and self._rows.merged(stored, given, department)
        told = self._people.keep(person, row) + (
            self._rows.change(stored, referral) if stored else []
        )
        return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED

    def _write_referrals(self, part: list[_Booking]) -> list[int]:
        booked: Json = {"status": ReferralStatus.BOOKED, "displaced_at": None}
        waiting = {
            each.referral["id"]: booked | {"minutes": each.referral["minutes"]}
            for each in part
            if "id" in each.referral
        }
        update_all(self.tx, Referral, waiting)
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
            self.tx,
            Slot,
            (
                place.as_row() | {"extra": place.kept_for is None} | claim
                for place, claim in held
                if not place.id
            ),
        )
        update_all(self.tx, Slot, {place.id: claim for place, claim in held if place.id})
        return ids
