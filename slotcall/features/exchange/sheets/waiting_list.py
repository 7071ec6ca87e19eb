"""The import of a waiting list."""

from collections import defaultdict
from collections.abc import Iterable

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments import groups
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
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
)
from slotcall.features.exchange.sheets.people import EXAMPLE, STORED, People, Person
from slotcall.features.exchange.sheets.referral_rows import ReferralRows, note_key
from slotcall.features.exchange.sheets.table import Row

Key = tuple[Person, int, str]


class WaitingList(Importer):
    """A row is a stored referral if the patient, department, note, and any date and type agree."""

    columns = (
        *columns.PATIENT,
        columns.DEPARTMENT,
        columns.PRIORITY,
        columns.MINUTES,
        columns.NOTE,
        Column(
            "referred_on",
            "Referred on",
            "referral date,date referred,date of referral,referred,date added,added,"
            "request date,date,date de la demande,fecha",
            None,
        ),
        Column("due_on", "Due by", "due date,due,deadline,breach date", None),
        Column("group", "Group", "patient group"),
        Column("inpatient", "Inpatient", "in patient", cells.yes_or_no),
        *columns.LIMITS,
        columns.DECEASED.unexported(),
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

    def load(self) -> None:
        self._people, self._rows = People(self), ReferralRows(self)
        self._unmatched: dict[Key, list[Json]] = defaultdict(list)
        self._seen: set[tuple[object, ...]] = set()
        self._groups: dict[int, dict[str, str]] = {}
        self._new: list[tuple[Person, Json]] = []
        to_come = select(Appointment.id).where(
            Appointment.referral_id == Referral.id,
            Appointment.status == AppointmentStatus.BOOKED,
            Appointment.end > self.tx.now,
        )
        own = select(
            Referral.id,
            Referral.patient_id,
            Referral.department_id,
            Referral.status,
            *referral_rows.STORED,
            to_come.exists().label("to_come"),
        )
        stored = self._people.stored
        for part in in_parts(stored):
            for each in self.tx.db.execute(
                own.where(Referral.patient_id.in_(part)).order_by(Referral.id)
            ):
                self._unmatched[
                    stored[each.patient_id], each.department_id, note_key(each.note)
                ].append(each._asdict())

    def take(self, row: Row) -> Outcome:
        person, department = self._people.find(row), self.department_of(row)
        if passed_over := self._people.passed_over(person, row):
            return passed_over
        given = self._rows.given(row, department) | self._group(row, department)
        key = person, department.id, note_key(row.get("note"))
        same = key, *map(given.get, ("referred_on", "not_before", "visit_type_id"))
        match = self._match(key, given)
        if match is None and same in self._seen:
            raise Invalid("It repeats an earlier row. For a second visit, give it another note.")
        referral = self._rows.merged(match, given, department)
        self._seen.add(same)
        told = self._people.keep(person, row)
        if match is None:
            self._new.append((person, referral))
            visit = self._rows.in_brief(referral)
            return Outcome(
                "added",
                f"Add {person} to {department.name}: {visit}, referred {referral['referred_on']}",
            )
        self._unmatched[key].remove(match)
        told += self._rows.change(match, referral)
        return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED

    def write(self) -> None:
        self._people.write()
        self._rows.write()
        insert_all(
            self.tx, Referral, (each | {"patient_id": person.id} for person, each in self._new)
        )

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        waiting = (
            select(*STORED, Department.name.label("department"), *referral_rows.STORED)
            .select_from(Referral)
            .join(Patient)
            .join(Department)
            .where(
                Referral.status == ReferralStatus.WAITING,
                Department.id == (department_id or Department.id),
            )
        )
        return referral_rows.export(tx, tx.db.execute(waiting.order_by(Referral.id)))

    def _match(self, key: Key, given: Json) -> Json | None:
        """Someone who has since been booked, or has left the list, is not added again."""
        since = given.get("referred_on")
        alike = (
            each
            for each in self._unmatched.get(key, [])
            if self._rows.could_be(each, given)
            and (
                each["referred_on"] == since
                if since
                else each["to_come"] or each["status"] is ReferralStatus.WAITING
            )
        )

        def unlikeness(stored: Json) -> tuple[bool, int]:
            differences = sum(stored[name] != value for name, value in given.items())
            return stored["status"] is not ReferralStatus.WAITING, differences

        return min(alike, key=unlikeness, default=None)

    def _group(self, row: Row, department: Department) -> Json:
        if "group" not in row:
            return {}
        if department.id not in self._groups:
            names = groups.names(self.tx, department.id)
            self._groups[department.id] = {folded(name): name for name in names}
        if (group := self._groups[department.id].get(folded(row["group"]))) is None:
            raise Invalid(f"{department.name} has no group {row['group']}.")
        return {"group": group}
