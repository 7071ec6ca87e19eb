"""The import of booked appointments."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from functools import cache, partial
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.clock import as_exported, in_brief
from slotcall.common.errors import Invalid, Refusal
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking.blocks import Taken, merge
from slotcall.core.booking.eligibility import Barred
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.bulk import update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.identity import RECORD, Found
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets import bookings, columns, diary, referral_rows
from slotcall.features.exchange.sheets.bookings import Booking
from slotcall.features.exchange.sheets.diary import Line, Visit
from slotcall.features.exchange.sheets.importer import (
    FURTHEST,
    SOURCE,
    Importer,
    Outcome,
    reference_of,
    span_of,
    state_of,
)
from slotcall.features.exchange.sheets.people import EXAMPLE, People, changed
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, is_same_exam
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME, State

MOST_DOUBTS = 30
_OPEN = AppointmentStatus.BOOKED
_UNCOPIED = "which has yet to be copied into the master schedule"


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
        columns.PRIORITY_IN_WORDS,
        *columns.NOTES,
        *columns.LIMITS,
        columns.DECEASED.unexported(),
        *columns.STATUSES,
        columns.own_id(
            "appointment id,appt id,appointment number,appointment no,appt no,appointment ref,"
            "booking id,booking ref,booking reference,booking number,accession number,accession no,"
            "visit id,visit number,encounter id,csn"
        ),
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
        self._new: list[tuple[Booking, State]] = []
        self._cancelling, self._changing = (
            list[Callable[[], object]](),
            list[Callable[[], object]](),
        )
        self._named: dict[int, Json] = {}
        self._booked: dict[Person, list[Block]] = defaultdict(list)
        """By the rows so far."""
        self._visits = diary.stored_visits(tx, self._people.stored)
        self._waiting = self._load_waiting()
        self._matches = self._load_matches()
        self._matched = {visit.appointment_id for _, visit in self._matches.values()}
        self._staying = {
            visit.appointment_id
            for line, visit in self._matches.values()
            if line.state in TAKES_TIME and diary.is_there(line, visit)
        }
        self._others = cache(self._load_others)

    def take(self, row: Row) -> Outcome:
        if self._rows.is_skipped(row):
            return Outcome("passed_over", f"Rows with {row['note']} are skipped")
        line, visit = self._matches.get(id(row)) or (self._line(row), None)
        if line.state is not State.DEAD and line.state not in TAKES_TIME:
            return self._take_ended(line, visit)
        found = self._people.find(row)
        if passed_over := self._people.passed_over(found, row):
            return passed_over
        if not (line.resource and line.start and line.given is not None):
            raise Invalid("It has no start.")
        if visit:
            return self._take_again(found, line, line.resource, line.start, line.given, visit)
        return self._take_new(found, line, line.resource, line.start, line.given)

    def missing(self) -> Iterator[Outcome]:
        spared, may_remove = self._people.spared(), self.may_remove_unlisted()
        coming = select(*diary.VISIT, Patient.name, Patient.mrn).select_from(Appointment)
        coming = coming.join(Referral).join(Patient).where(Appointment.start > self.tx.now)
        coming = coming.where((Appointment.status == _OPEN) | Appointment.uncopied.is_not(None))
        for department in self.coverage.owners:
            own, beyond = coming.where(Referral.department_id == department.id), 0
            for visit in self.tx.db.execute(own.order_by(Appointment.start)).all():
                is_gone = (
                    visit.appointment_id not in self._matched and visit.patient_id not in spared
                )
                day = department.today(visit.start)
                if not self.coverage.covers(department, day):
                    beyond += is_gone and visit.in_master and visit.attendance is _OPEN
                elif visit.attendance is _OPEN:
                    is_ours = is_gone and not self._would_show(visit, department)
                    self.coverage.count((visit.resource_id, day), is_going=is_gone and not is_ours)
                    if is_gone:
                        yield self._take_missing(visit, may_remove=may_remove, is_ours=is_ours)
                elif is_gone and may_remove and self._would_show(visit, department):
                    self._later(self._cancelling, mirror.cancel, visit)  # Ours has been copied.
            if beyond and self.in_step:
                first, last = self.coverage.days_of(department)
                self.note(
                    f"In {department.name}, the file covers {first} to {last}. Appointments on "
                    f"other days are left alone: {beyond:,}."
                )

    def write(self) -> None:
        self._people.write()
        self._rows.write()
        self.tx.db.expire_all()
        for step in (*self._cancelling, *self._changing):
            step()
        self.tx.db.flush()
        update_all(self.tx, Appointment, self._named)
        ids = bookings.write(self.mirroring, [each for each, _ in self._new], self._rows)
        for number, (_, state) in zip(ids, self._new, strict=True):
            if state in mirror.ATTENDANCE:
                mirror.mark(self.mirroring, self.tx.get(Appointment, number), state)

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        names = Department.name.label("department"), Resource.name.label("resource")
        coming = (
            select(*RECORD, *names, Department.timezone, Appointment.start, *referral_rows.STORED)
            .select_from(Appointment)
            .join(Referral)
            .join(Patient)
            .join(Resource, Resource.id == Appointment.resource_id)
            .join(Department, Department.id == Resource.department_id)
            .where(Appointment.status == _OPEN, Appointment.start >= tx.now)
            .where(Department.id == (department_id or Department.id))
        )
        found = tx.db.execute(coming.order_by(Appointment.start, Appointment.id))
        for each in referral_rows.export(tx, found):
            yield each | {"start": as_exported(each["start"], ZoneInfo(each["timezone"]))}

    def _take_new(
        self, found: Found, line: Line, resource: Resource, start: datetime, given: Json
    ) -> Outcome:
        person, row, department = found.person, line.row, resource.department
        where = _where(resource, start)
        if any(each[:2] == (resource.id, start) for each in self._booked.get(person, ())):
            return changed(person, self._people.keep(found, row))
        waiting = self._waiting.get((person.id, department.id), [])
        able = [each for each in waiting if self._rows.could_be(each, row, given, resource.id)]
        match = next(
            (
                each
                for each in able
                if mirror.note_key(each["note"]) == mirror.note_key(row.get("note"))
            ),
            next((each for each in able if is_same_exam(each["note"], row.get("note"))), None),
        )
        referral = self._rows.merged(match, given, department)
        block = Block(resource.id, start, start + timedelta(minutes=referral["minutes"]))
        if block.end <= self.tx.now:
            return Outcome("passed_over", f"{person} on {where} is in the past")
        self._require_a_time(resource, start)
        clashes = self._require_room(person, resource, block)
        self._people.keep(found, row)
        self._booked[person].append(block)
        booking = Booking(
            person, referral, block, department.slot_minutes, reference_of(row), clashes
        )
        self._new.append((booking, line.state))
        if match:
            waiting.remove(match)
            self._rows.change(
                match, match | {name: referral[name] for name in referral_rows.LIMITS}
            )
        else:
            self._warn_of_others(person, department, able)
        return Outcome(
            "added", f"Book {person} on {where}{', from the waiting list' * bool(match)}"
        )

    def _take_again(
        self,
        found: Found,
        line: Line,
        resource: Resource,
        start: datetime,
        given: Json,
        visit: Visit,
    ) -> Outcome:
        person, stored, there = found.person, visit._asdict(), self._where(visit)
        stays = visit.appointment_id in self._staying
        if not stays and visit.uncopied:
            appointment = self.tx.get(Appointment, visit.appointment_id)
            if mirror.is_behind(self.tx, appointment, resource.id, start):
                ours = f"moved to {there}" if appointment.stands else "cancelled"
                return Outcome("differing", f"{person} has been {ours} here, {_UNCOPIED}")
            if not appointment.stands:
                return self._take_new(found, line, resource, start, given)
        referral = self._rows.merged(stored, given, resource.department)
        minutes = given.get("minutes", visit.minutes)
        if not stays:
            self._require_a_time(resource, start)
        told = self._people.keep(found, line.row) + self._rows.change(stored, referral)
        self._booked[person].append(Block(resource.id, start, start + timedelta(minutes=minutes)))
        moves = [f"move from {there} to {_where(resource, start)}"] * (not stays)
        is_rounded = start + timedelta(minutes=minutes) == visit.end
        if visit.attendance is _OPEN and minutes != visit.minutes and not (stays and is_rounded):
            moves.append(f"length {visit.minutes} to {minutes} minutes")
        if moves and not self.in_step:
            return Outcome(
                "differing", f"{person} is still booked as before; the file has: {', '.join(moves)}"
            )
        if moves or visit.uncopied or not visit.in_master:
            terms = {"minutes": minutes} if moves else {}
            self._later(
                self._changing,
                partial(mirror.move, resource=resource, start=start, terms=terms),
                visit,
            )
        if (reference := reference_of(line.row)) and reference != visit.reference:
            is_free_to_name = not visit.reference or visit.reference.startswith(SOURCE)
            self._named |= (
                {visit.appointment_id: {"reference": reference}} if is_free_to_name else {}
            )
        return changed(person, [*moves, *told, *self._mark(line.state, start, visit)])

    def _take_ended(self, line: Line, visit: Visit | None) -> Outcome:
        person, state = self._people.known(line.row), line.state
        if (
            visit
            and visit.attendance is _OPEN
            and state is State.MISSED
            and visit.start <= self.tx.now
        ):
            return changed(person or line.row["mrn"], self._mark(state, visit.start, visit))
        if not visit or visit.attendance is not _OPEN or visit.end <= self.tx.now:
            if (
                visit
                and visit.uncopied
                and self.in_step
                and visit.attendance is AppointmentStatus.CANCELLED
            ):
                self._later(self._cancelling, mirror.cancel, visit)
            return Outcome("passed_over", f"{person or line.row['mrn']} is not booked: {state}")
        who = f"{person} on {self._where(visit)}"
        department = self.tx.get(Department, visit.department_id)
        if visit.uncopied and not (
            diary.is_there(line, visit) or self._would_show(visit, department)
        ):
            return Outcome("differing", f"{who} has been moved here, {_UNCOPIED}")
        if self.in_step:
            withdraw = state not in (State.WAITING, State.ON_HOLD)
            self._later(self._cancelling, partial(mirror.cancel, withdraw=withdraw), visit)
        return self.removal(
            f"Cancel {who}: {state}", f"{who} is {state} in the file, but is still booked"
        )

    def _take_missing(self, visit: Visit, *, may_remove: bool, is_ours: bool) -> Outcome:
        who = f"{visit.name} ({visit.mrn}) on {self._where(visit)}"
        if is_ours:
            return Outcome("differing", f"{who} is not in the file, but was booked or moved here")
        if may_remove:
            self._later(self._cancelling, mirror.cancel, visit)
        return self.removal(
            f"Cancel {who}: not in the file",
            f"{who} is not in the file, but is still booked",
            may=may_remove,
        )

    def _would_show(self, visit: Visit, department: Department) -> bool:
        """Whether the file would have it, even if our changes have not been copied."""
        starts = [visit.start, *(datetime.fromtimestamp(at, UTC) for _, at in visit.uncopied)]
        days = map(department.today, starts)
        return visit.in_master and all(self.coverage.covers(department, day) for day in days)

    def _mark(self, state: State, start: datetime, visit: Visit) -> list[str]:
        zone = (
            self.tx.get(Department, visit.department_id).zone
            if state in mirror.ATTENDANCE
            else None
        )
        if zone is None or mirror.ATTENDANCE[state] is visit.attendance:
            return []
        if start.astimezone(zone).date() > self.tx.now.astimezone(zone).date():
            return []
        self._later(self._changing, partial(mirror.mark, state=state), visit)
        return [f"attendance is {state}"]

    def _later(
        self, steps: list[Callable[[], object]], step: Callable[..., object], visit: Visit
    ) -> None:
        steps.append(lambda: step(self.mirroring, self.tx.get(Appointment, visit.appointment_id)))

    def _require_a_time(self, resource: Resource, start: datetime) -> None:
        """Exports write midnight for a time that is not set."""
        local = start.astimezone(resource.department.zone)
        block = Block(resource.id, start, start + resource.department.slot)
        if local.time() == time.min and not Taken(self.tx, [resource.id], *block[1:]).within(block):
            raise Invalid(f"The date has no time, or 00:00, when {resource.name} has no slots.")
        if start > self.tx.now + FURTHEST:
            raise Invalid(f"{_where(resource, start)} is over five years away.")

    def _require_room(self, person: Person, resource: Resource, block: Block) -> bool:
        """The file may overbook. A plain import must not, over a visit that the file lacks.

        Return whether the patient is elsewhere then.
        """
        stored = (each for each in self._visits.get(person.id, ()) if each.attendance is _OPEN)
        at_once = [each for each in stored if _at_once(diary.block_of(each), block)]
        if not self.in_step:
            advice = "To follow the file, keep in step with it."
            where = _where(resource, block.start)
            if any(map(block.overlaps, self._others(resource.id).within(*block[1:]))):
                raise Invalid(
                    f"{where} is already taken, by a visit that the file does not have. {advice}"
                )
            if any(each.appointment_id not in self._staying for each in at_once):
                raise Invalid(
                    f"{person} has another appointment at that time, not on {where}. {advice}"
                )
        return bool(at_once) or any(_at_once(each, block) for each in self._booked.get(person, ()))

    def _warn_of_others(self, person: Person, department: Department, waiting: list[Json]) -> None:
        """The new visit may be one of these under another name, or moved from a day not covered."""
        doubts = [
            f"is still waiting for {each['note']}"
            for each in waiting
            if each["status"] is ReferralStatus.WAITING
        ]
        doubts += (
            f"is still booked on {self._where(each)}"
            for each in self._visits.get(person.id, ())
            if (each.department_id, each.attendance) == (department.id, _OPEN)
            and each.start > self.tx.now
            and each.appointment_id not in self._matched
            and not self.coverage.covers(department, department.today(each.start))
        )
        if doubts and len(self.report.notes) < MOST_DOUBTS:
            self.note(f"{person} has a new visit, and {doubts[0]}. Check that both are needed.")

    def _where(self, visit: Visit) -> str:
        return _where(self.tx.get(Resource, visit.resource_id), visit.start)

    def _line(self, row: Row) -> Line:
        line = Line(row, state_of(row))
        with suppress(*() if line.state in TAKES_TIME else [Invalid]):
            line.resource = self.resource_of(row)
            line.department = line.resource.department
            line.start, end = span_of(row, line.department.zone)
            self.coverage.add(line.department, line.department.today(line.start))
            line.given = self._rows.given(row, line.department) if line.state in TAKES_TIME else {}
            if end and "minutes" not in row:
                line.given["minutes"] = -((line.start - end) // timedelta(minutes=1))
            if line.given.get("minutes", 0) > MINUTES_PER_DAY:
                raise Invalid("It lasts over a day.")
        return line

    def _load_matches(self) -> dict[int, tuple[Line, Visit]]:
        """By the `id` of a row."""
        lines: dict[int, list[Line]] = defaultdict(list)
        for row in self.rows if self._visits else ():
            with suppress(Refusal):  # It is refused again when it is taken.
                line, person = self._line(row), self._people.known(row)
                if person and person.id in self._visits and not self._rows.is_skipped(row):
                    lines[person.id].append(line)
        return {
            id(line.row): (line, visit)
            for number, own in lines.items()
            for line, visit in diary.pair(
                own, self._visits[number], self._rows, self.coverage, self.tx.now
            )
        }

    def _load_waiting(self) -> dict[tuple[int, int], list[Json]]:
        ids = Referral.id, Referral.patient_id, Referral.department_id
        own = select(*ids, Referral.status, *referral_rows.STORED).where(
            mirror.may_be_booked(self.tx.now)
        )
        own = own.order_by(Referral.dropped_at.is_not(None), Referral.id)
        found = defaultdict(list)
        for part in in_parts(self._people.stored):
            for each in self.tx.db.execute(own.where(Referral.patient_id.in_(part))):
                found[each.patient_id, each.department_id].append(each._asdict())
        return found

    def _load_others(self, resource_id: int) -> Barred:
        """What is booked on it that no row has in the same place."""
        own = select(*diary.VISIT).join(Referral.appointments)
        own = own.where(
            Appointment.resource_id == resource_id, Appointment.is_expected(self.tx.now)
        )
        found = self.tx.db.execute(own.order_by(Appointment.start))
        others = (
            diary.block_of(each) for each in found if each.appointment_id not in self._staying
        )
        return Barred(merge(others))


def _where(resource: Resource, start: datetime) -> str:
    return f"{resource.name} at {in_brief(start, resource.department.zone)}"


def _at_once(one: Block, other: Block) -> bool:
    return one.start < other.end and other.start < one.end
