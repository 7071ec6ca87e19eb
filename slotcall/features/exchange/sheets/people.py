"""The patients that a file names, and the import of patients alone."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from typing import Any

from sqlalchemy import func, select

from slotcall.common.errors import Invalid
from slotcall.common.language import Language
from slotcall.common.spelling import folded
from slotcall.core.patients import duplicates
from slotcall.core.patients.models import Channel, OldNumber, Patient
from slotcall.core.patients.records import require_born
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.importer import (
    UNCHANGED,
    Importer,
    Outcome,
    insert_all,
    update_all,
)
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.lifecycle import contacts, deaths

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
    Patient.deceased,
)
_WITH_ADDRESS = (*STORED, Patient.address)
DUPLICATES_NAMED = 20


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
    deceased: bool = False
    address: str | None = None
    changed: bool = False
    old_names: dict[str, str] | None = None
    """By the record numbers that were merged into theirs."""

    def __str__(self) -> str:
        return f"{self.name} ({self.mrn})"


class People:
    def __init__(self, importer: Importer) -> None:
        self._tx, self._notes = importer.tx, importer.notes
        self._known: dict[str, Person] = {}
        self._without_zeros: dict[str, list[Person]] = {}
        self._died: set[Person] = set()
        keys = {folded(row["mrn"]).lstrip("0") for row in importer.rows}
        self._load(keys)
        self._namesakes = self._load_namesakes(importer.rows)
        # Known from the start, so that no earlier row gives them a visit.
        self._reported_dead = set[Person | str]()
        for row in (row for row in importer.rows if row.get("deceased")):
            with suppress(Invalid):
                person = self.find(row)
                self._reported_dead.add(person if person.id else folded(person.mrn))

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
        if (
            found
            and name
            and not may_rename
            and not any(_agree(each, name) for each in _names(key, found))
        ):
            raise Invalid(f"The record number {found.mrn} belongs to {found.name}, not {name}.")
        return found or Person(0, row["mrn"], name)

    def keep(self, person: Person, row: Row, *, may_rename: bool = False) -> list[str]:
        """Say what changed. An empty cell erases nothing."""
        if folded(person.mrn) not in self._known:
            self._remember(person)
            if self._namesakes:
                self._warn_of_namesake(person, row)
        differences = differences_of(person, row, may_rename=may_rename)
        told = [
            f"{field} {getattr(person, field) or 'none'} to {new}"
            for field, new in differences.items()
        ]
        for field, new in differences.items():
            setattr(person, field, new)
        person.changed |= bool(differences)
        if row.get("deceased") and not person.deceased:
            person.deceased = True
            self._died.add(person)
            told.append("has died, which ends all that they have to come")
        return told

    def passed_over(self, person: Person, row: Row) -> Outcome | None:
        """Set for a row that would give a visit to someone who has died."""
        if not (person.deceased or {person, folded(person.mrn)} & self._reported_dead):
            return None
        news = f"{person} has died, so they are given no visit"
        return Outcome("updated", news) if self.keep(person, row) else Outcome("unchanged", news)

    def write(self) -> None:
        for patient_id in sorted(each.id for each in self._died if each.id):
            deaths.record(self._tx, patient_id)
        self._tx.db.flush()
        changed = {each.id: _stored(each) for each in self.stored.values() if each.changed}
        with contacts.changing_in_bulk(self._tx, changed):
            update_all(self._tx, Patient, changed)
        for part in in_parts(each for each in self._known.values() if not each.id):
            for person, new_id in zip(
                part, insert_all(self._tx, Patient, map(_stored, part)), strict=True
            ):
                person.id = new_id

    def _load(self, keys: set[str]) -> None:
        """Under locks, so that nobody dies or is merged between this and the writing."""
        tx, stored = self._tx, select(Patient.id, *_WITH_ADDRESS).order_by(Patient.id)
        stored = stored if tx.only_reads else stored.with_for_update(key_share=True)
        merged: list[OldNumber] = []
        for part in in_parts(keys):
            for found in tx.db.execute(stored.where(func.ltrim(Patient.mrn_key, "0").in_(part))):
                self._remember(Person(*found))
            old = select(OldNumber).where(func.ltrim(OldNumber.mrn_key, "0").in_(part))
            merged += tx.db.scalars(old).all()
        by_id = self.stored
        for each in merged:
            if each.patient_id not in by_id:
                kept = tx.db.execute(stored.where(Patient.id == each.patient_id)).one()
                by_id[each.patient_id] = Person(*kept)
                self._remember(by_id[each.patient_id])
            person = by_id[each.patient_id]
            person.old_names = (person.old_names or {}) | {each.mrn_key: each.name}
            self._remember(person, each.mrn_key)

    def _load_namesakes(self, rows: Sequence[Row]) -> dict[str, list[Person]]:
        new = (row for row in rows if folded(row["mrn"]) not in self._known)
        found: dict[str, list[Person]] = defaultdict(list)
        for part in in_parts({folded(_whole_name(row)) for row in new}):
            alike = select(Patient.id, *_WITH_ADDRESS).where(Patient.name_key.in_(part))
            for each in self._tx.db.execute(alike):
                found[folded(each.name)].append(Person(*each))
        return found

    def _warn_of_namesake(self, person: Person, row: Row) -> None:
        """Only the same name is looked for, as a file can add a hundred thousand patients."""
        namesakes = self._namesakes.get(folded(person.name), [])
        if namesakes and len(self._notes) < DUPLICATES_NAMED:
            new = replace(person, **differences_of(person, row, may_rename=False))
            if twin := next((each for each in namesakes if duplicates.are_alike(new, each)), None):
                self._notes.append(f"{person} is new, but may be the same person as {twin}.")

    def _remember(self, person: Person, old_key: str | None = None) -> None:
        key = old_key or folded(person.mrn)
        self._known[key] = person
        self._without_zeros.setdefault(key.lstrip("0"), []).append(person)


class Patients(Importer):
    columns = (
        *(each for each in columns.PATIENT if each.field != "address"),
        columns.DECEASED,
        columns.ADDRESS,
    )
    example = (*EXAMPLE, "no", "12 Mill Lane, Leeds LS1 4AB")

    def load(self) -> None:
        self._people, self._seen = People(self), set[Person]()

    def take(self, row: Row) -> Outcome:
        # A death is not taken from a row whose name disagrees: it may be someone else's.
        person = self._people.find(row, may_rename=not row.get("deceased"))
        again = person in self._seen
        if again and (differences := differences_of(person, row, may_rename=True)):
            raise Invalid(f"An earlier row gives {person.mrn} another {next(iter(differences))}.")
        if not _is_old_number(row, person):
            self._seen.add(person)
        told = self._people.keep(person, row, may_rename=True)
        if not person.id and not again:
            return Outcome("added", f"Add {person}")
        return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED

    def write(self) -> None:
        self._people.write()

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        return map(exported, tx.db.execute(select(*_WITH_ADDRESS).order_by(Patient.id)))


def exported(row: Any) -> Json:
    """In a sheet, "none" would read as an empty cell."""
    values: Json = row._asdict()
    return values | {"channel": "phone"} if values["channel"] is Channel.NONE else values


def differences_of(person: Person, row: Row, *, may_rename: bool) -> Json:
    if _is_old_number(row, person):
        return {}  # It has the details of the duplicate, which staff chose not to keep.
    given = {field: row.get(field) for field in DETAILS[2:]} | {
        "name": may_rename and _name(row),
        "address": _address(row),
    }
    return {
        field: new
        for field, new in given.items()
        if new and str(new) != " ".join(str(getattr(person, field) or "").split())
    }


def _is_old_number(row: Row, person: Person) -> bool:
    return person.old_names is not None and folded(row["mrn"]) in person.old_names


def _names(key: str, person: Person) -> tuple[str, str]:
    return person.name, (person.old_names or {}).get(key, person.name)


def _whole_name(row: Row) -> str:
    return row.get("name") or " ".join(filter(None, (row.get("first_name"), row.get("last_name"))))


def _name(row: Row) -> str:
    if len(name := _whole_name(row)) > 200:
        raise Invalid("The name has over 200 characters.")
    return name


def _address(row: Row) -> str | None:
    """A town alone is not one, and a column that is headed "Address" may hold email addresses."""
    first = row.get("address") or ""
    if cells.is_blank(first) or "@" in first:
        return None
    rest = (row.get(each.field) for each in columns.REST_OF_ADDRESS)
    return ", ".join([first, *filter(None, rest)])


def _agree(one: str, other: str) -> bool:
    """In any order, and with or without a middle name."""
    first, second = (set(folded(name).replace(",", " ").split()) for name in (one, other))
    return first <= second or second <= first


def _stored(person: Person) -> Json:
    keys = {"mrn_key": folded(person.mrn), "name_key": folded(person.name)}
    return {field: getattr(person, field) for field in (*DETAILS, "deceased", "address")} | keys
