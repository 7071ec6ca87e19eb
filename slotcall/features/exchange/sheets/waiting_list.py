"""The import of a waiting list."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from functools import cache

from sqlalchemy import select

from slotcall.common.errors import Invalid, Refusal
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import appointments
from slotcall.core.departments import groups
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.bulk import insert_all, update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import waits
from slotcall.features.exchange.identity import RECORD
from slotcall.features.exchange.people import Person
from slotcall.features.exchange.sheets import cells, columns, referral_rows
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    SOURCE,
    Importer,
    Outcome,
    UnknownValue,
    pair_up,
    reference_of,
    state_of,
    unpaired,
)
from slotcall.features.exchange.sheets.people import EXAMPLE, People, changed
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, is_same_exam
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import State
from slotcall.features.exchange.waits import note_key

_ON_THE_LIST = (State.ACTIVE, State.WAITING, State.ON_HOLD)
_SUSPENDED = "Suspended on the hospital's list"


@dataclass(slots=True)
class _Line:
    row: Row
    department: Department
    state: State
    given: Json


class WaitingList(Importer):
    columns = (
        *columns.PATIENT,
        columns.DEPARTMENT,
        columns.PRIORITY,
        columns.PRIORITY_IN_WORDS,
        columns.MINUTES,
        *columns.NOTES,
        Column(
            "referred_on",
            "Referred on",
            "referral date,date referred,date of referral,referral received date,referral received,"
            "date received,received date,referred,date added,added,added to list,date listed,"
            "date on list,listed on,decision date,request date,date requested,order date,date,"
            "date de la demande,fecha",
            None,
            signs="(referr?al|received|listed|request).*(date|dt)|date.*(referr|received|list)",
        ),
        Column(
            "due_on",
            "Due by",
            "due date,due,deadline,breach date,target date",
            None,
            signs="breach.*d",
        ),
        Column("group", "Group", "patient group"),
        Column(
            "inpatient",
            "Inpatient",
            "in patient,patient type,patient class,ip op",
            cells.is_inpatient,
            side=True,
        ),
        *columns.LIMITS,
        columns.DECEASED.unexported(),
        *columns.STATUSES,
        columns.own_id(
            "referral id,referral number,referral no,waiting list id,wl id,entry id,order id,"
            "order number,order no,request id,request number,accession number,accession no,ubrn"
        ),
    )
    example = (
        *EXAMPLE,
        "Imaging",
        "routine",
        "30",
        "Knee",
        "2025-01-20",
        "",
        "",
        "no",
        *referral_rows.LIMITS_EXAMPLE,
    )

    def departments_touched(self) -> Iterator[int]:
        for row in self.rows or [{}]:
            with suppress(Refusal):  # It is refused again when it is taken.
                yield self.department_of(row).id

    def load(self) -> None:
        self._people, self._rows = People(self), ReferralRows(self)
        self._groups = cache(lambda number: groups.names(self.tx, number))
        self._seen: set[tuple[object, ...]] = set()
        self._new: list[tuple[Person, Json]] = []
        self._listed: dict[int, Json] = {}
        self._taken_back, self._dropped = list[int](), list[int]()
        self._matches: dict[int, Json] = {}
        """By the `id` of a row."""
        lines: dict[tuple[int, int], list[_Line]] = defaultdict(list)
        for row in self.rows if self._people.stored else ():
            with suppress(Refusal):  # It is refused again when it is taken.
                if person := self._people.known(row):
                    line = self._line(row)
                    lines[person.id, line.department.id].append(line)
        for owner, stored in self._stored().items():
            self._pair(lines[owner], stored)

    def take(self, row: Row) -> Outcome:
        if self._rows.is_skipped(row):
            return Outcome("passed_over", f"Rows with {row['note']} are skipped")
        match = self._matches.get(id(row))
        if (state := _state_of(row)) not in (*_ON_THE_LIST, State.DEAD):
            return self._take_ended(row, state, match)
        found = self._people.find(row)
        if self._people.is_dead(found.person):
            return self._people.take_dead(found, row)
        line, person = self._line(row), found.person
        self.coverage.add(line.department.id, date.min)
        given = line.given | (_hold(line, match) if match else {})
        said = ("note", "referred_on", "not_before", "visit_type_id")
        same = person, line.department.id, row.get("reference"), *map(line.given.get, said)
        if match is None and same in self._seen:
            raise Invalid("It repeats an earlier row. For a second visit, give it another note.")
        referral = self._rows.merged(match, row, given, line.department)
        self._seen.add(same)
        told = self._people.keep(found, row)
        if match:
            return self._take_again(person, row, match, referral, told)
        self._new.append((person, referral | {"reference": reference_of(row), "listed": True}))
        visit = f"{self._rows.in_brief(referral)}, referred {referral['referred_on']}"
        return Outcome("added", f"Add {person} to {line.department.name}: {visit}")

    def missing(self) -> Iterator[Outcome]:
        """Only those that such a file has listed: staff may have added others here."""
        if self.in_step and not (self.rows or self.report.bad):
            self._cover_empty_list()
        matched, spared = {each["id"] for each in self._matches.values()}, self._people.spared()
        may_remove = self.may_remove_unlisted()
        own = select(Referral.id, Referral.status, Referral.note, Referral.department_id)
        own = own.add_columns(
            Referral.reference, Referral.patient_id, Patient.name, Patient.mrn
        ).join(Patient)
        own = own.where(Referral.listed, Referral.department_id.in_(self.coverage.owners))
        for each in self.tx.db.execute(own.order_by(Referral.id)):
            is_gone = each.id not in matched and each.patient_id not in spared
            if each.status is ReferralStatus.WAITING:
                self.coverage.count(each.department_id, is_going=is_gone)
                if is_gone:
                    who = f"{each.name} ({each.mrn}){f' for {each.note}' if each.note else ''}"
                    self._dropped += [each.id] * may_remove
                    yield self.removal(
                        f"Take {who} off the list: not in the file",
                        f"{who} is not in the file, but is still waiting here",
                        may=may_remove,
                    )
            elif is_gone and may_remove:
                self._listed[each.id] = {"listed": False, "reference": each.reference}

    def write(self) -> None:
        tx = self.tx
        self._people.write()
        for number in self._taken_back:
            waits.take_back(tx, referral := tx.get(Referral, number))
            appointments.require_bookable(tx, referral)
        for number in self._dropped:
            waits.drop(self.mirroring, tx.get(Referral, number))
        tx.db.flush()
        self._rows.write()
        update_all(tx, Referral, self._listed)
        new = (each | {"patient_id": person.id} for person, each in self._new)
        log.record_all(tx, "referral.imported", {n: {} for n in insert_all(tx, Referral, new)})

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        waiting = (
            select(*RECORD, Department.name.label("department"), *referral_rows.STORED)
            .select_from(Referral)
            .join(Patient)
            .join(Department)
            .where(
                Referral.status == ReferralStatus.WAITING,
                Department.id == (department_id or Department.id),
            )
        )
        return referral_rows.export(tx, tx.db.execute(waiting.order_by(Referral.id)))

    def _cover_empty_list(self) -> None:
        try:
            department = self.department_of({})
        except Invalid:
            raise Invalid(
                "The file lists nobody. Choose the department whose waiting list is empty."
            ) from None
        self.coverage.add(department.id, date.min)
        self.note(
            f"The file lists nobody, so the waiting list of {department.name} is taken to be empty."
        )

    def _take_again(
        self, person: Person, row: Row, stored: Json, referral: Json, told: list[str]
    ) -> Outcome:
        reference = reference_of(row) or stored["reference"]
        is_unbooked = stored["visit"] in (None, AppointmentStatus.NO_SHOW)
        listed = stored["listed"] or (self.is_the_masters and is_unbooked)
        if (listed, reference) != (stored["listed"], stored["reference"]):
            self._listed[stored["id"]] = {"listed": listed, "reference": reference}
        if stored["dropped_at"] or stored["visit"] is AppointmentStatus.NO_SHOW:
            self._taken_back.append(stored["id"])
            stored = stored | {"status": ReferralStatus.WAITING}
            told.append("is back on the list")
        elif stored["status"] is ReferralStatus.WITHDRAWN:
            return Outcome("differing", f"{person} has left the list here, and is not put back")
        told += self._rows.change(stored, referral)
        if self.in_step and stored["in_master"] and not told:
            what = "is booked" if stored["to_come"] else "has had the visit"
            return Outcome("differing", f"{person} is waiting in the file, but {what} here")
        return changed(person, told)

    def _take_ended(self, row: Row, state: State, match: Json | None) -> Outcome:
        person = self._people.known(row)
        with suppress(Invalid):
            self.coverage.add(self.department_of(row).id, date.min)
        if match and match["to_come"] and not match["in_master"] and state is State.CANCELLED:
            return Outcome("differing", f"{person} is {state} in the file, but is booked here")
        if not (match and match["status"] is ReferralStatus.WAITING):
            return Outcome("passed_over", f"{person or row['mrn']} is not waiting: {state}")
        self._dropped += [match["id"]] * self.in_step
        return self.removal(
            f"Take {person} off the list: {state}",
            f"{person} is {state} in the file, but is still waiting here",
        )

    def _line(self, row: Row) -> _Line:
        department, state = self.department_of(row), _state_of(row)
        given = self._rows.given(row, department)
        if "group" in row:
            known = {folded(name): name for name in self._groups(department.id)}
            if (name := folded(row["group"])) not in known:
                cause = f"{department.name} has no group {row['group']}."
                raise UnknownValue(cause, "group", row["group"], known.values())
            given["group"] = known[name]
        if state is State.ON_HOLD:
            given = {"hold_reason": _SUSPENDED} | given | {"on_hold": True}
        return _Line(row, department, state, given)

    def _stored(self) -> dict[tuple[int, int], list[Json]]:
        """By patient and department, with those that are waiting first."""
        ahead = (Appointment.status == AppointmentStatus.BOOKED) & (Appointment.end > self.tx.now)
        visit = Appointment.status.label("visit"), Appointment.in_master, ahead.label("to_come")
        ids = Referral.id, Referral.patient_id, Referral.department_id, Referral.reference
        standing = Referral.status, Referral.listed, Referral.dropped_at
        own = select(*ids, *standing, *referral_rows.STORED, *visit)
        own = own.outerjoin(Referral.appointments.and_(Appointment.stands))
        own = own.order_by(Referral.status != ReferralStatus.WAITING, Referral.id)
        found: dict[tuple[int, int], list[Json]] = defaultdict(list)
        for part in in_parts(self._people.stored):
            for each in self.tx.db.execute(own.where(Referral.patient_id.in_(part))):
                found[each.patient_id, each.department_id].append(each._asdict())
        return found

    def _pair(self, lines: list[_Line], stored: list[Json]) -> None:
        """Someone who has since been booked, or has left the list, is not added again."""

        def by_id(line: _Line, each: Json) -> bool:
            return "reference" in line.row and each["reference"] == reference_of(line.row)

        def may_be(line: _Line, each: Json, *, any_date: bool = False) -> bool:
            if "reference" in line.row and (each["reference"] or "").startswith(SOURCE):
                return False
            is_current = each["to_come"] or each["status"] is ReferralStatus.WAITING
            if any_date or "referred_on" not in line.given:
                missed = each["visit"] is AppointmentStatus.NO_SHOW
                has_left = each["status"] is ReferralStatus.WITHDRAWN and each["listed"]
                fits = is_current or (not any_date and (has_left or each["dropped_at"] or missed))
            else:
                fits = each["referred_on"] == line.given["referred_on"]
            return bool(fits) and self._rows.could_be(each, line.row, line.given)

        def by_note(line: _Line, each: Json) -> bool:
            said = {note_key(line.given.get("note")), note_key(line.row.get("comment")) or None}
            return note_key(each["note"]) in said and may_be(line, each)

        def exactly(line: _Line, each: Json) -> bool:
            is_equal = all(each[name] == value for name, value in line.given.items())
            return is_equal and each["status"] is ReferralStatus.WAITING and by_note(line, each)

        def edited(line: _Line, each: Json) -> bool:
            is_same = is_same_exam(line.row.get("note"), each["note"])
            is_waiting = each["status"] is ReferralStatus.WAITING
            return is_same and (
                may_be(line, each)
                or (self.in_step and is_waiting and may_be(line, each, any_date=True))
            )

        # A row that has ended may be an old one, so it gets only what the others leave.
        live = [each for each in lines if each.state in _ON_THE_LIST]
        pairs = pair_up(live, stored, by_id, exactly, by_note, edited)
        left = unpaired(stored, pairs)
        ended = [each for each in lines if each.state not in _ON_THE_LIST]
        pairs += pair_up(ended, left, by_id, by_note, lambda *both: may_be(*both) and edited(*both))
        self._matches |= {id(line.row): each for line, each in pairs}


def _state_of(row: Row) -> State:
    """On a waiting list, these two can mean booked or not."""
    if folded(status := row.get("status", "")) in ("planned", "confirmed"):
        raise UnknownValue(f"The status {status} is not understood.", "status", status, State)
    return state_of(row)


def _hold(line: _Line, stored: Json) -> Json:
    """A status ends only a hold that a status began."""
    if line.state is State.ON_HOLD and stored["on_hold"] and "hold_reason" not in line.row:
        return {"hold_reason": stored["hold_reason"]}
    is_over = (
        "status" in line.row and line.state is not State.ON_HOLD and not line.given.get("on_hold")
    )
    is_ours = stored["hold_reason"] == _SUSPENDED
    return {"on_hold": False, "hold_reason": None} if is_over and is_ours else {}
