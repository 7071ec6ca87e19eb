"""Find a patient by whatever a clerk has: a name, a date of birth, a phone, an email, a number."""

from collections.abc import Iterator, Sequence
from difflib import SequenceMatcher
from functools import cache
from typing import NamedTuple

from sqlalchemy import ColumnElement, cast, func, literal_column, select, true
from sqlalchemy.dialects.postgresql import TSQUERY

from slotcall.core.patients import terms
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import has_terms, numbered
from slotcall.core.patients.terms import Need
from slotcall.core.store.service import Transaction

MOST_FOUND, MOST_COMPARED = 50, 200
LEAST_LIKENESS, _LETTERS_KEPT = 0.75, 4
_SAMPLE = Patient.id <= 10_000

# The expression of the index that migration 0014 makes.
_INDEXED = func.array_to_tsvector(
    func.string_to_array(func.btrim(Patient.terms), literal_column("' '"))
)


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


def _ids(tx: Transaction, narrowing: ColumnElement[bool], fits: ColumnElement[bool]) -> list[int]:
    """Planned apart from its limit, or PostgreSQL would read the table in hope of early luck."""
    found = select(Patient.id, Patient.name_key).where(narrowing, fits).cte()
    found = found.prefix_with("MATERIALIZED", dialect="postgresql")
    rows = tx.db.execute(select(found.c.name_key, found.c.id).limit(MOST_COMPARED))
    return [number for _name, number in sorted(rows)]


def _passes(tx: Transaction, needs: list[Need]) -> Iterator[tuple[bool, ColumnElement[bool]]]:
    """Whether each wants whole terms, and what narrows it. SQLite has no index, and reads all."""

    def indexed(query: str) -> ColumnElement[bool]:
        is_postgresql = tx.db.get_bind().dialect.name == "postgresql"
        return _INDEXED.bool_op("@@")(cast(query, TSQUERY)) if is_postgresql else true()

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
