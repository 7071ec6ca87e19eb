"""Records that may be of one person. Only staff can say, so these are warnings."""

from datetime import date
from difflib import SequenceMatcher
from typing import Protocol

from sqlalchemy import ColumnElement, select

from slotcall.common.spelling import folded
from slotcall.core.patients.models import Patient
from slotcall.core.store.service import Transaction

MOST_SHOWN, MOST_COMPARED = 5, 500
LEAST_LIKENESS = 0.8


class Described(Protocol):
    @property
    def mrn(self) -> str: ...
    @property
    def name(self) -> str: ...
    @property
    def born_on(self) -> date | None: ...
    @property
    def email(self) -> str | None: ...
    @property
    def phone(self) -> str | None: ...


def of(tx: Transaction, person: Described) -> list[Patient]:
    near: ColumnElement[bool] = Patient.name_key.in_(name_keys(person.name))
    if person.born_on:
        near |= Patient.born_on == person.born_on
    others = select(Patient).where(near, Patient.mrn_key != folded(person.mrn))
    found = tx.db.scalars(others.order_by(Patient.id).limit(MOST_COMPARED))
    return [each for each in found if are_alike(person, each) and not each.is_erased][:MOST_SHOWN]


def name_keys(name: str) -> set[str]:
    """As the name might be stored: with the family name first or last."""
    words = _words(name)
    keys = {folded(name)}
    for turned in (words, words[-1:] + words[:-1], words[1:] + words[:1]):
        keys |= {" ".join(turned), " ".join(turned).replace(" ", ", ", 1)}
    return keys


def are_alike(one: Described, other: Described) -> bool:
    """With one date of birth, a similar name is enough. With two, a contact must agree as well."""
    first, second = (sorted(_words(each.name)) for each in (one, other))
    if one.born_on and one.born_on == other.born_on:
        likeness = SequenceMatcher(None, " ".join(first), " ".join(second)).ratio()
        return likeness >= LEAST_LIKENESS or not set(first).isdisjoint(second)
    if first != second:
        return False
    return not (one.born_on and other.born_on) or not _contacts(one).isdisjoint(_contacts(other))


def _words(name: str) -> list[str]:
    return folded(name).replace(",", " ").split()


def _contacts(person: Described) -> set[str]:
    """A number's last digits are the same with and without its country's code."""
    digits = "".join(filter(str.isdigit, person.phone or ""))
    return {(person.email or "").lower(), digits[-9:]} - {""}
