"""The patients that a file names, and the import of patients alone."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import func, select

from slotcall.common.errors import Invalid
from slotcall.common.language import Language
from slotcall.core.patients.models import Channel, Patient, folded
from slotcall.core.patients.records import require_born
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import columns
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    in_parts,
    insert_all,
    update_all,
)
from slotcall.features.exchange.sheets.table import Row

DETAILS = ("mrn", "name", "email", "phone", "born_on", "language", "channel")
EXAMPLE = ("00417", "Ada Byron", "ada@example.org", "07700 900417", "1954-03-27", "en", "email")
STORED = (
    Patient.mrn,
    Patient.name,
    Patient.email,
    Patient.phone,
    Patient.born_on,
    Patient.language,
    Patient.channel,
)


@dataclass(eq=False, slots=True)
class Person:
    id: int
    """0 until a new one is written."""
    mrn: str
    name: str
    email: str | None = None
    phone: str | None = None
    born_on: date | None = None
    language: Language = Language.ENGLISH
    channel: Channel = Channel.EMAIL
    changed: bool = False

    def __str__(self) -> str:
        return f"{self.name} ({self.mrn})"


class People:
    def __init__(self, tx: Transaction, rows: Sequence[Row]) -> None:
        self._tx = tx
        self._known: dict[str, Person] = {}
        self._without_zeros: dict[str, list[Person]] = {}
        for part in in_parts({folded(row["mrn"]).lstrip("0") for row in rows}):
            alike = select(Patient.id, *STORED).where(func.ltrim(Patient.mrn_key, "0").in_(part))
            for found in tx.db.execute(alike):
                self._remember(Person(*found))

    @property
    def stored(self) -> dict[int, Person]:
        return {each.id: each for each in self._known.values() if each.id}

    def find(self, row: Row, *, may_rename: bool = False) -> Person:
        """A new patient is not counted in until `keep`."""
        require_born(self._tx, row.get("born_on"))
        key, name = folded(row["mrn"]), _name(row)
        found = self._known.get(key)
        if found is None:
            # A spreadsheet drops leading zeros. The name must confirm that this is what happened.
            alike = self._without_zeros.get(key.lstrip("0"), [])
            found = next((each for each in alike if name and _agree(each.name, name)), None)
        if found is None and not name:
            raise Invalid(
                f"No patient has the record number {row['mrn']}, and the row has no name."
            )
        if found and name and not may_rename and not _agree(found.name, name):
            raise Invalid(f"The record number {found.mrn} belongs to {found.name}, not {name}.")
        return found or Person(0, row["mrn"], name)

    def keep(self, person: Person, row: Row, *, may_rename: bool = False) -> list[str]:
        """Say what changed. An empty cell erases nothing."""
        if folded(person.mrn) not in self._known:
            self._remember(person)
        differences = differences_of(person, row, may_rename=may_rename)
        told = [
            f"{field} {getattr(person, field) or 'none'} to {new}"
            for field, new in differences.items()
        ]
        for field, new in differences.items():
            setattr(person, field, new)
        person.changed |= bool(differences)
        return told

    def write(self) -> None:
        update_all(
            self._tx,
            Patient,
            {each.id: _stored(each) for each in self.stored.values() if each.changed},
        )
        for part in in_parts(each for each in self._known.values() if not each.id):
            for person, new_id in zip(
                part, insert_all(self._tx, Patient, map(_stored, part)), strict=True
            ):
                person.id = new_id

    def _remember(self, person: Person) -> None:
        key = folded(person.mrn)
        self._known[key] = person
        self._without_zeros.setdefault(key.lstrip("0"), []).append(person)


class Patients(Importer):
    columns = columns.PATIENT
    example = EXAMPLE

    def load(self) -> None:
        self._people, self._seen = People(self.tx, self.rows), set[Person]()

    def take(self, row: Row) -> Outcome:
        person = self._people.find(row, may_rename=True)
        if person in self._seen:
            if differences := differences_of(person, row, may_rename=True):
                raise Invalid(
                    f"An earlier row gives {person.mrn} another {next(iter(differences))}."
                )
            return UNCHANGED
        self._seen.add(person)
        told = self._people.keep(person, row, may_rename=True)
        if not person.id:
            return Outcome("added", f"Add {person}")
        return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED

    def write(self) -> None:
        self._people.write()

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        return map(exported, tx.db.execute(select(*STORED).order_by(Patient.id)))


def exported(row: Any) -> Json:
    """In a sheet, "none" would read as an empty cell."""
    values: Json = row._asdict()
    return values | {"channel": "phone"} if values["channel"] is Channel.NONE else values


def differences_of(person: Person, row: Row, *, may_rename: bool) -> Json:
    given = {field: row.get(field) for field in DETAILS[2:]} | {"name": may_rename and _name(row)}
    return {
        field: new
        for field, new in given.items()
        if new and str(new) != " ".join(str(getattr(person, field) or "").split())
    }


def _name(row: Row) -> str:
    name = row.get("name") or " ".join(filter(None, (row.get("first_name"), row.get("last_name"))))
    if len(name) > 200:
        raise Invalid("The name has over 200 characters.")
    return name


def _agree(one: str, other: str) -> bool:
    """In any order, and with or without a middle name."""
    first, second = (set(folded(name).replace(",", " ").split()) for name in (one, other))
    return first <= second or second <= first


def _stored(person: Person) -> Json:
    keys = {"mrn_key": folded(person.mrn), "name_key": folded(person.name)}
    return {field: getattr(person, field) for field in DETAILS} | keys
