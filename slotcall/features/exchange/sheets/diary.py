"""Our appointments beside a diary's rows: which is which."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

from sqlalchemy import select

from slotcall.common.clock import in_brief
from slotcall.common.errors import Invalid, Refusal
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking.blocks import merge
from slotcall.core.booking.eligibility import Barred
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, place_key
from slotcall.core.store.db import Json, in_parts
from slotcall.features.exchange.sheets import referral_rows
from slotcall.features.exchange.sheets.importer import (
    Importer,
    pair_up,
    reference_of,
    span_of,
    state_of,
    unpaired,
)
from slotcall.features.exchange.sheets.people import People
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, is_same_exam
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME, State

LOOKED_BACK = timedelta(days=366)
_VISIT: tuple[Any, ...] = (
    Appointment.id.label("appointment_id"),
    Appointment.status.label("attendance"),
    (Appointment.status == AppointmentStatus.BOOKED).label("is_open"),
    (Appointment.status == AppointmentStatus.CANCELLED).label("is_cancelled"),
    Appointment.resource_id,
    Appointment.start,
    Appointment.end,
    Appointment.reference,
    Appointment.in_master,
    Appointment.uncopied,
    Referral.id,
    Referral.patient_id,
    Referral.department_id,
    Referral.status,
    *referral_rows.STORED,
)

Visit = Any
"""A database row of an appointment with its referral."""


class Place(NamedTuple):
    resource: Resource
    start: datetime

    def __str__(self) -> str:
        return f"{self.resource.name} at {in_brief(self.start, self.department.zone)}"

    @property
    def department(self) -> Department:
        return self.resource.department

    @property
    def key(self) -> list[int]:
        return place_key(self.resource.id, self.start)

    def lasting(self, minutes: int) -> Block:
        return Block(self.resource.id, self.start, self.start + timedelta(minutes=minutes))


class Line(NamedTuple):
    row: Row
    state: State
    place: Place | None
    """A row that has ended may have nothing but its id."""
    given: Json


class Diary:
    def __init__(self, importer: Importer, people: People, rows: ReferralRows) -> None:
        self._importer, self._tx, self._rows = importer, importer.tx, rows
        self._coverage = importer.coverage
        self._resources = {each.id: each for each in importer.resources}
        self._others: dict[int, Barred] = {}
        self.by_patient = self._load(people)
        lines: dict[int, list[Line]] = defaultdict(list)
        for row in importer.rows if self.by_patient else ():
            with suppress(Refusal):  # It is refused again when it is taken.
                line, person = self._line(row), people.known(row)
                if person and person.id in self.by_patient and not rows.is_skipped(row):
                    lines[person.id].append(line)
        pairs = [pair for n, own in lines.items() for pair in self._pair(own, self.by_patient[n])]
        self._pairs = {id(line.row): (line, visit) for line, visit in pairs}
        self.matched = {visit.appointment_id for _, visit in pairs}
        self.staying = {
            visit.appointment_id
            for line, visit in pairs
            if line.state in TAKES_TIME and is_there(line, visit)
        }

    def match(self, row: Row) -> tuple[Line, Visit | None]:
        return self._pairs.get(id(row)) or (self._line(row), None)

    def place_of(self, visit: Visit) -> Place:
        return Place(self._resources[visit.resource_id], visit.start)

    def covers(self, visit: Visit, start: datetime | None = None) -> bool:
        department = self.place_of(visit).department
        return self._coverage.covers(department, department.today(start or visit.start))

    def would_show(self, visit: Visit) -> bool:
        """Whether the file would have it, even if our changes have not been copied."""
        left = (datetime.fromtimestamp(at, UTC) for _, at in visit.uncopied)
        return visit.in_master and all(self.covers(visit, at) for at in (visit.start, *left))

    def to_come(self, department: Department) -> Iterator[Visit]:
        """Anyone's, with their name. One that is cancelled counts until the master has heard."""
        own = select(*_VISIT, Patient.name, Patient.mrn).select_from(Appointment)
        own = (
            own.join(Referral)
            .join(Patient)
            .where(
                Referral.department_id == department.id,
                Appointment.start > self._tx.now,
                (Appointment.status == AppointmentStatus.BOOKED)
                | Appointment.uncopied.is_not(None),
            )
        )
        return iter(self._tx.db.execute(own.order_by(Appointment.start)).all())

    def is_taken(self, block: Block) -> bool:
        """By a visit that no row has in the same place."""
        if block.resource_id not in self._others:
            own = (
                select(*_VISIT)
                .join(Referral.appointments)
                .where(
                    Appointment.resource_id == block.resource_id,
                    Appointment.is_expected(self._tx.now),
                )
            )
            others = (v for v in self._tx.db.execute(own) if v.appointment_id not in self.staying)
            blocks = (self.place_of(each).lasting(each.minutes) for each in others)
            self._others[block.resource_id] = Barred(merge(blocks))
        return any(map(block.overlaps, self._others[block.resource_id].within(*block[1:])))

    def _load(self, people: People) -> dict[int, list[Visit]]:
        own = (
            select(*_VISIT)
            .join(Referral.appointments)
            .where(
                (Appointment.status != AppointmentStatus.CANCELLED)
                | Appointment.uncopied.is_not(None),
                Appointment.end > self._tx.now - LOOKED_BACK,
            )
        )
        own, found = own.order_by(~Appointment.stands, Appointment.start), defaultdict(list)
        for part in in_parts(people.stored):
            for each in self._tx.db.execute(own.where(Referral.patient_id.in_(part))):
                found[each.patient_id].append(each)
        return found

    def _line(self, row: Row) -> Line:
        state = state_of(row)
        try:
            resource = self._importer.resource_of(row)
            start, end = span_of(row, resource.department.zone)
        except Invalid:
            if state in TAKES_TIME:
                raise
            return Line(row, state, None, {})
        self._coverage.add(resource.department, resource.department.today(start))
        given = self._rows.given(row, resource.department) if state in TAKES_TIME else {}
        if end and "minutes" not in row:
            given["minutes"] = -((start - end) // timedelta(minutes=1))
        if given.get("minutes", 0) > MINUTES_PER_DAY:
            raise Invalid("It lasts over a day.")
        return Line(row, state, Place(resource, start), given)

    def _pair(self, lines: list[Line], visits: list[Visit]) -> list[tuple[Line, Visit]]:
        """For one patient. A row that has ended may be the old half of a move, so it goes last."""
        live = [each for each in lines if each.state in TAKES_TIME]
        sure = _exactly, is_there, _by_id, _as_before, _at_its_time
        pairs = pair_up(live, visits, *sure, self._has_moved)
        left = unpaired(visits, pairs)
        return pairs + pair_up(
            [each for each in lines if each.state not in TAKES_TIME], left, *sure
        )

    def _has_moved(self, line: Line, visit: Visit) -> bool:
        """It is not where the file would have it, and the patient has a new row for the same."""
        return (
            line.place is not None
            and _could_move(line, visit)
            and min(visit.start, line.place.start) > self._tx.now
            and (self.covers(visit) or not visit.in_master)
            and self._rows.could_be(visit._asdict(), line.row, line.given)
            and is_same_exam(line.row.get("note"), visit.note)
        )


def is_there(line: Line, visit: Visit) -> bool:
    here = place_key(visit.resource_id, visit.start)
    return line.place is not None and line.place.key == here and not visit.is_cancelled


def _exactly(line: Line, visit: Visit) -> bool:
    """Two exams can share a session."""
    return is_there(line, visit) and is_same_exam(line.row.get("note"), visit.note)


def _could_move(line: Line, visit: Visit) -> bool:
    return visit.is_open and (not line.place or line.place.department.id == visit.department_id)


def _by_id(line: Line, visit: Visit) -> bool:
    """An id counts only within a patient, as some exports only number their rows."""
    is_named = "reference" in line.row and visit.reference == reference_of(line.row)
    return is_named and _could_move(line, visit)


def _as_before(line: Line, visit: Visit) -> bool:
    return line.place is not None and line.place.key in visit.uncopied


def _at_its_time(line: Line, visit: Visit) -> bool:
    return line.place is not None and line.place.start == visit.start and _could_move(line, visit)
