"""The patients that a file names, and the import of patients alone."""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import compact, folded, number_key
from slotcall.core.audit import log
from slotcall.core.patients import duplicates, identifiers, records, terms
from slotcall.core.patients.models import Channel, Identifier, Patient
from slotcall.core.store.bulk import insert_all, update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.identity import RECORD, Found, Register
from slotcall.features.exchange.people import (
    Claim,
    Number,
    Person,
    as_corrected,
    differences,
    is_real,
    still_corrected,
)
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.importer import UNCHANGED, Importer, Outcome, state_of
from slotcall.features.exchange.sheets.table import Row, stated
from slotcall.features.exchange.statuses import State
from slotcall.features.lifecycle import contacts, deaths

DETAILS = ("mrn", "name", "email", "phone", "born_on", "language", "channel")
EXAMPLE = ("00417", "Ada Byron", "ada@example.org", "07700 900417", "1954-03-27", "en", "email")


class People:
    def __init__(self, importer: Importer, *, may_rename: bool = False) -> None:
        self._importer, self._tx, self._may_rename = importer, importer.tx, may_rename
        numbers = (number.value for row in importer.rows for number in _numbers(row))
        self._register = Register(self._tx, numbers, importer.options)
        self.stored = self._register.stored
        self._new, self._changed, self._died = dict[Person, None](), set[Person](), set[Person]()
        self._corrected: dict[int, Json] = {}
        self._learned: list[tuple[Person, Number]] = []
        self._namesakes = self._load_namesakes()
        # Known from the start, so that no earlier row gives them a visit.
        self._reported_dead = set[Person | str]()
        for row in (row for row in importer.rows if stated(row) is State.DEAD):
            with suppress(Invalid):
                self._reported_dead.add(self.known(row) or compact(row["mrn"]))

    def known(self, row: Row) -> Person | None:
        """From the records, or from an earlier row."""
        found = self._register.find(self._claim(row))
        return found.person if found else None

    def find(self, row: Row) -> Found:
        """A new patient is not counted in until `keep`."""
        claim = self._claim(row)
        return self._register.find(claim) or self._register.new(claim)

    def differences(self, found: Found, row: Row) -> Json:
        return differences(self._claim(row), found.person, confirmed=found.confirmed)

    def keep(self, found: Found, row: Row) -> list[str]:
        """Say what changed. An empty cell erases nothing."""
        person, claim = found.person, self._claim(row)
        changes = differences(claim, person, confirmed=found.confirmed)
        told = [
            f"{name} {getattr(person, name) or 'none'} to {new}" for name, new in changes.items()
        ]
        for name, new in changes.items():
            setattr(person, name, new)
        if person.corrected:
            self._follow_corrections(claim, person)
        if person.id and changes:
            self._changed.add(person)
        elif not person.id and person not in self._new:
            self._new[person] = None
            alike = self._namesakes.get(folded(person.name), ())
            twin = next((each for each in alike if duplicates.are_alike(person, each)), None)
            found = found._replace(twin=twin or found.twin)
        if found.twin:
            new = "" if person.id else "is new, but "
            self._importer.warn(f"{person} {new}may be the same person as {found.twin}.")
        for number in self._register.keep(person, claim):
            self._learned.append((person, number))
            told += [f"also has the number {number.value}"] * (number.value != person.mrn)
        if claim.died and not person.deceased:
            person.deceased = True
            self._died.add(person)
            told.append("has died, which ends all that they have to come")
        return told

    def is_dead(self, person: Person) -> bool:
        return person.deceased or not self._reported_dead.isdisjoint([person, compact(person.mrn)])

    def take_dead(self, found: Found, row: Row) -> Outcome:
        news = f"{found.person} has died, which ends all that they have to come"
        return Outcome("updated" if self.keep(found, row) else "unchanged", news)

    def spared(self) -> set[int]:
        """The ids of those whose rows are bad, or whose death ends all that they have."""
        named = Register(self._tx, self._importer.coverage.spared, self._importer.options)
        return {*named.stored, *(each.id for each in self.stored.values() if self.is_dead(each))}

    def write(self) -> None:
        tx = self._tx
        for patient_id in sorted(each.id for each in self._died if each.id):
            deaths.record(tx, patient_id)
        tx.db.flush()
        changed = {each.id: _stored(each) for each in self._changed}
        with contacts.changing_in_bulk(tx, changed):
            update_all(tx, Patient, changed)
        update_all(tx, Patient, self._corrected)
        records.store_terms(tx, changed)
        log.record_all(tx, "patient.changed_by_file", {number: {} for number in changed if number})
        for part in in_parts(self._new):
            rows = (_stored(each) | {"terms": _terms(each)} for each in part)
            for person, new_id in zip(part, insert_all(tx, Patient, rows), strict=True):
                person.id = new_id
        learned = (identifiers.as_row(person.id, *number) for person, number in self._learned)
        insert_all(tx, Identifier, learned)

    def _follow_corrections(self, claim: Claim, person: Person) -> None:
        if warning := as_corrected(claim, person):
            self._importer.warn(warning)
        if (left := still_corrected(claim, person)) != person.corrected:
            self._corrected[person.id] = {"corrected": left}

    def _claim(self, row: Row) -> Claim:
        details = {name: row[name] for name in DETAILS[2:] if name in row}
        if address := _address(row):
            details["address"] = address
        return Claim(
            _numbers(row),
            _name(row),
            "" if "name" in row else row.get("first_name", ""),
            details,
            died=stated(row) is State.DEAD,
            may_rename=self._may_rename,
            century_unsure="century_unsure" in row,
        )

    def _load_namesakes(self) -> dict[str, list[Person]]:
        """Only the same name is looked for, as a file can add a hundred thousand patients."""
        new = (row for row in self._importer.rows if not self._register.having(row["mrn"]))
        found: dict[str, list[Person]] = defaultdict(list)
        for part in in_parts({folded(_name(row)) for row in new}):
            alike = select(Patient.id, *RECORD).where(Patient.name_key.in_(part))
            for each in self._tx.db.execute(alike):
                found[folded(each.name)].append(Person(*each))
        return found


class Patients(Importer):
    columns = (
        *(each for each in columns.PATIENT if each.field != "address"),
        columns.DECEASED,
        columns.ADDRESS,
        *columns.STATUSES,
    )
    example = (*EXAMPLE, "no", "12 Mill Lane, Leeds LS1 4AB")
    can_keep_in_step = False

    def load(self) -> None:
        self._people, self._seen = People(self, may_rename=True), set[Person]()

    def take(self, row: Row) -> Outcome:
        if state_of(row) is State.CANCELLED:
            return Outcome("passed_over", f"The record {row['mrn']} is inactive")
        found = self._people.find(row)
        person, again = found.person, found.person in self._seen
        if again and (changes := self._people.differences(found, row)):
            raise Invalid(f"An earlier row gives {person.mrn} another {next(iter(changes))}.")
        if compact(row["mrn"]) not in (person.old_names or ()):
            self._seen.add(person)
        told = self._people.keep(found, row)
        if not person.id and not again:
            return Outcome("added", f"Add {person}")
        return changed(person, told)

    def write(self) -> None:
        self._people.write()

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        return map(exported, tx.db.execute(select(*RECORD).order_by(Patient.id)))


def changed(person: Person | str, told: list[str]) -> Outcome:
    return Outcome("updated", f"Change {person}: {', '.join(told)}") if told else UNCHANGED


def exported(row: Any) -> Json:
    """In a sheet, "none" would read as an empty cell."""
    values: Json = row._asdict()
    return values | {"channel": "phone"} if values["channel"] is Channel.NONE else values


def _numbers(row: Row) -> list[Number]:
    own = Number(identifiers.issuer_named(row["issuer"]) if "issuer" in row else "", row["mrn"])
    if "national_number" in row and is_real(row["national_number"]):
        return [own, Number(row["national_issuer"], row["national_number"])]
    return [own]


def _name(row: Row) -> str:
    return row.get("name") or " ".join(filter(None, (row.get("first_name"), row.get("last_name"))))


def _address(row: Row) -> str | None:
    """A town alone is not one, and a column that is headed "Address" may hold email addresses."""
    first = row.get("address") or ""
    if cells.is_blank(first) or "@" in first:
        return None
    rest = (row.get(each.field) for each in columns.REST_OF_ADDRESS)
    return ", ".join([first, *filter(None, rest)])[:400]


def _stored(person: Person) -> Json:
    keys = {"mrn_key": folded(person.mrn), "name_key": folded(person.name)}
    keys["number_key"] = number_key(person.mrn)
    return {field: getattr(person, field) for field in (*DETAILS, "deceased", "address")} | keys


def _terms(new: Person) -> str:
    return terms.of(new.mrn, new.name, new.email, new.phone, new.born_on)
