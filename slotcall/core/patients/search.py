"""Find a patient by whatever a clerk has: a name, a date of birth, a phone, an email, a number."""

import re
from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache
from typing import NamedTuple

from sqlalchemy import (
    ARRAY,
    BigInteger,
    ColumnElement,
    Text,
    and_,
    any_,
    cast,
    false,
    func,
    literal,
    literal_column,
    or_,
    select,
    true,
)
from sqlalchemy.dialects.postgresql import TSQUERY

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.patients import terms
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import numbered
from slotcall.core.patients.terms import Need
from slotcall.core.store import insides
from slotcall.core.store.service import Transaction

MOST_FOUND, MOST_COMPARED, MANY, _SUGGESTED = 50, 200, 10_000, 5
LEAST_LIKENESS, _LETTERS_KEPT = 0.75, 4
_SAMPLE = Patient.id <= 10_000

# The expressions of the indexes that migrations 0014 and 0017 make.
_SPACE, _NOTHING = literal_column("' '", Text), literal_column("''", Text)
_KEYS = Patient.name_key, Patient.mrn_key, Patient.old_keys
_ALL_KEYS = _KEYS[0] + _SPACE + _KEYS[1] + _SPACE + func.coalesce(_KEYS[2], _NOTHING)
_INDEXED = func.array_to_tsvector(func.string_to_array(func.btrim(Patient.terms), _SPACE))


class Found(NamedTuple):
    patients: Sequence[Patient]
    """The best matches first."""
    has_more: bool


def find(tx: Transaction, search: str) -> Found:
    """Whole numbers come first, then whole words, and then those that only begin as typed."""
    needs = terms.needs(search)
    ids = list(tx.db.scalars(select(Patient.id).where(numbered(search)).limit(MOST_FOUND)))
    for number in set(terms.numbers_in(search)) - {search}:
        ids += _ids(tx, numbered(number), has_terms(terms.needs(search.replace(number, ","))))
    for whole, narrowing in _passes(tx, needs):
        if len(set(ids)) <= MOST_FOUND:
            ids += _ids(tx, narrowing, has_terms(needs, whole=whole))
    best = list(dict.fromkeys(ids))
    rows = tx.db.scalars(select(Patient).where(Patient.id.in_(best[:MOST_FOUND])))
    shown = sorted((each for each in rows if not each.is_erased), key=lambda p: best.index(p.id))
    return Found(shown, len(best) > MOST_FOUND)


def similar(tx: Transaction, search: str) -> list[Patient]:
    """For a name that was misheard or mistyped, though not in its first letters."""
    typed = [need[0][0] for need in terms.needs(search) if need and need[0][0].isalpha()]

    @cache
    def likeness(patient: Patient) -> float:
        own = list(filter(str.isalpha, patient.terms.split())) or [""]
        return min(max(SequenceMatcher(None, word, t).ratio() for t in own) for word in typed)

    beginnings = [word[:_LETTERS_KEPT] for word in typed]
    initials = [word[0] for word in typed[:-1]] + typed[-1:]
    for words in (each for each in (beginnings, initials) if each != typed):
        found = find(tx, " ".join(words)).patients
        if alike := [each for each in found if likeness(each) >= LEAST_LIKENESS]:
            return sorted(alike, key=likeness, reverse=True)
    return []


def named(tx: Transaction, text: str, field: str = "patient") -> Patient:
    """The one patient with this record number, or else with these words in their name."""
    if not (text := text.strip()):
        raise Invalid("Give the patient's record number or name.", field=field)
    known = tx.db.scalars(select(Patient).where(numbered(text))).all()
    if len(known) == 1:
        return known[0]
    if exact := next((each for each in known if each.mrn_key == folded(text)), None):
        return exact
    alike = (
        select(Patient).where(by_name(tx, text)).order_by(Patient.name_key).limit(_SUGGESTED + 1)
    )
    found = tx.db.scalars(alike).all()
    if len(found) == 1 and set(folded(text).split()) <= set(found[0].name_key.split()):
        return found[0]
    some = ", ".join(f"{each.name} ({each.mrn})" for each in found[:_SUGGESTED])
    advice = (
        f" Give the record number: {some}{' and more' * (len(found) > _SUGGESTED)}."
        if found
        else ""
    )
    raise Invalid(
        f"{text} is not {'exactly one' if found else 'a known'} patient.{advice}", field=field
    )


def matching(tx: Transaction, search: str) -> ColumnElement[bool]:
    """To narrow a list: all whom `find` gives, and any with its words inside a name or number."""
    if not search:
        return true()
    fits, narrowing = _holding(search)
    if needs := terms.needs(search):
        fits |= has_terms(needs)
        narrowing |= _has_indexed_terms(needs)
    numbers = tx.db.scalars(select(Patient.id).where(numbered(search))).all()
    return _through_indexes(tx, narrowing, fits, search) | Patient.id.in_(numbers)


def by_name(tx: Transaction, search: str) -> ColumnElement[bool]:
    """Patients whose name or record number, present or merged, holds every word of the search."""
    fits, narrowing = _holding(search)
    return _through_indexes(tx, narrowing, fits, search)


def has_terms(needs: Sequence[Need], *, whole: bool = False) -> ColumnElement[bool]:
    def has_all(way: list[str]) -> ColumnElement[bool]:
        written = (f" {each}{' ' * whole}" for each in way)
        return and_(*(Patient.terms.contains(each, autoescape=True) for each in written))

    distinct = (dict.fromkeys(map(tuple, need)) for need in needs)
    return and_(true(), *(or_(false(), *(has_all([*way]) for way in ways)) for ways in distinct))


def _holding(search: str) -> tuple[ColumnElement[bool], ColumnElement[bool]]:
    """The condition, and a wider one that the indexes can answer."""
    fits, narrowing = list[ColumnElement[bool]](), list[ColumnElement[bool]]()
    words = search.replace(",", " ").split()
    for word in words:
        own = or_(*(column.contains(folded(word), autoescape=True) for column in _KEYS))
        wider = insides.may_hold(_ALL_KEYS, folded(word)) if folded(word) else true()
        if needs := [] if re.search(r"[\d@._]", word) else terms.needs(word):
            own, wider = own | has_terms(needs), wider | _has_indexed_terms(needs)
        fits.append(own)
        # The index is slow to give all that hold a letter or two.
        narrowing += [wider] * (len(word) > 2 or word == max(words, key=len))
    return and_(true(), *fits), and_(true(), *narrowing)


def _has_indexed_terms(needs: list[Need]) -> ColumnElement[bool]:
    query = _query(needs, ":*", least_bytes=1)
    return _INDEXED.bool_op("@@")(cast(query, TSQUERY)) if query else has_terms(needs)


def _through_indexes(
    tx: Transaction, narrowing: ColumnElement[bool], fits: ColumnElement[bool], search: str
) -> ColumnElement[bool]:
    """A few are named by id. If there are many, reading in the list's own order soon has enough."""
    if not tx.on_postgresql or len(search) < 2:
        return fits
    found = select(Patient.id).where(narrowing, fits).cte().prefix_with("MATERIALIZED")
    ids = tx.db.scalars(select(found.c.id).limit(MANY)).all()
    return Patient.id == any_(literal(ids, ARRAY(BigInteger))) if len(ids) < MANY else fits


def _ids(tx: Transaction, narrowing: ColumnElement[bool], fits: ColumnElement[bool]) -> list[int]:
    """Planned apart from its limit, or PostgreSQL would read the table in hope of early luck."""
    found = select(Patient.id, Patient.name_key).where(narrowing, fits).cte()
    found = found.prefix_with("MATERIALIZED", dialect="postgresql")
    rows = tx.db.execute(select(found.c.name_key, found.c.id).limit(MOST_COMPARED))
    return [number for _name, number in sorted(rows)]


def _passes(tx: Transaction, needs: list[Need]) -> Iterator[tuple[bool, ColumnElement[bool]]]:
    """Whether each wants whole terms, and what narrows it. SQLite has no index, and reads all."""

    def indexed(query: str) -> ColumnElement[bool]:
        return _INDEXED.bool_op("@@")(cast(query, TSQUERY)) if tx.on_postgresql else true()

    if query := _query(needs, "", least_bytes=1):
        yield True, indexed(query)
    if query := _query(needs, ":*", least_bytes=3):
        yield False, indexed(query)
    elif query := _query(needs, ":*", least_bytes=2):
        # The index is slow to give all terms with a common beginning, but a sample has enough.
        yield False, _SAMPLE
        yield False, indexed(query)


def _query(needs: list[Need], ending: str, *, least_bytes: int) -> str:
    """Of the terms that are long enough. Empty if there are none, or if a need cannot be met."""

    def part(need: Need) -> str:
        ways = [[t for t in way if len(t.lstrip("#").encode()) >= least_bytes] for way in need]
        joined = (" & ".join(f"'{term}'{ending}" for term in way) for way in ways if way)
        return f"({' | '.join(joined)})" if any(ways) else ""

    return " & ".join(filter(None, map(part, needs))) if all(needs) else ""
