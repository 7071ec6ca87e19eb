"""The import of a waiting list."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.core.departments import groups
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient, folded
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    day_of,
    in_parts,
    insert_all,
    update_all,
)
from slotcall.features.exchange.sheets.people import EXAMPLE, STORED, People, Person, exported
from slotcall.features.exchange.sheets.table import Row

_DETAILS = (
    Referral.priority,
    Referral.minutes,
    Referral.note,
    Referral.referred_on,
    Referral.due_on,
    Referral.group,
    Referral.inpatient,
)
_CHANGEABLE = ("priority", "minutes", "due_on", "group", "inpatient")

Key = tuple[Person, int, str]


def note_key(note: str | None) -> str:
    return " ".join(folded(note or "").split())


def new_referral(department: Department, today: date, given: Json) -> Json:
    usual = {
        "priority": 1,
        "minutes": department.slot_minutes,
        "referred_on": today,
        "inpatient": False,
    }
    return (
        dict.fromkeys(("note", "due_on", "group"))
        | usual
        | {"department_id": department.id}
        | given
    )


class WaitingList(Importer):
    """A row is an existing referral if the patient, the department, the note and any date agree."""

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
    )
    example = (*EXAMPLE, "Imaging", "routine", "30", "Knee", "2025-01-20", "", "", "no")

    def load(self) -> None:
        self._people = People(self.tx, self.rows)
        self._unmatched: dict[Key, list[Json]] = defaultdict(list)
        self._seen: set[tuple[Key, date | None]] = set()
        self._groups: dict[int, dict[str, str]] = {}
        self._new: list[tuple[Person, Json]] = []
        self._changed: dict[int, Json] = {}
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
            *_DETAILS,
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
        today, given = department.today(self.tx.now), self._given(row, department)
        key, since = (person, department.id, note_key(row.get("note"))), given.get("referred_on")
        match = self._match(key, since)
        if match is None and (key, since) in self._seen:
            raise Invalid("It repeats an earlier row. For a second visit, give it another note.")
        referral = (match or new_referral(department, today, {})) | given
        if referral["referred_on"] > today:
            raise Invalid("The date of the referral is in the future.")
        if referral["due_on"] and referral["due_on"] < referral["referred_on"]:
            raise Invalid("The due date is before the date of the referral.")
        self._seen.add((key, since))
        told = self._people.keep(person, row)
        if match is None:
            self._new.append((person, referral))
            visit = f"{referral['minutes']} minutes, priority {referral['priority']}"
            return Outcome(
                "added",
                f"Add {person} to {department.name}: {visit}, referred {referral['referred_on']}",
            )
        self._unmatched[key].remove(match)
        differing = [name for name in _CHANGEABLE if referral[name] != match[name]]
        if differing and match["status"] is ReferralStatus.WAITING:
            self._changed[match["id"]] = {name: referral[name] for name in _CHANGEABLE}
            told += [f"{name} {match[name]} to {referral[name]}" for name in differing]
        return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED

    def write(self) -> None:
        self._people.write()
        update_all(self.tx, Referral, self._changed)
        insert_all(
            self.tx, Referral, (each | {"patient_id": person.id} for person, each in self._new)
        )

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        waiting = (
            select(*STORED, Department.name.label("department"), *_DETAILS)
            .select_from(Referral)
            .join(Patient)
            .join(Department)
            .where(
                Referral.status == ReferralStatus.WAITING,
                Department.id == (department_id or Department.id),
            )
        )
        return map(exported, tx.db.execute(waiting.order_by(Referral.id)))

    def _match(self, key: Key, since: date | None) -> Json | None:
        """Someone who has since been booked, or has left the list, is not added again."""
        alike = (
            each
            for each in self._unmatched.get(key, [])
            if (
                each["referred_on"] == since
                if since
                else each["to_come"] or each["status"] is ReferralStatus.WAITING
            )
        )
        return min(
            alike, key=lambda each: each["status"] is not ReferralStatus.WAITING, default=None
        )

    def _given(self, row: Row, department: Department) -> Json:
        given: Json = {
            name: row[name] for name in ("priority", "minutes", "note", "inpatient") if name in row
        }
        given |= {name: day_of(row, name) for name in ("referred_on", "due_on") if name in row}
        if "group" in row:
            if department.id not in self._groups:
                self._groups[department.id] = {
                    folded(name): name for name in groups.names(self.tx, department.id)
                }
            given["group"] = self._groups[department.id].get(folded(row["group"]))
            if given["group"] is None:
                raise Invalid(f"{department.name} has no group {row['group']}.")
        return given
