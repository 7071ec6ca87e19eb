"""What every kind of import has in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from typing import ClassVar, Literal, NamedTuple, TypeVar
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded, number_key
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import departments
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.identity import OWNERS
from slotcall.features.exchange.sheets.columns import Column, are_ours
from slotcall.features.exchange.sheets.coverage import Coverage
from slotcall.features.exchange.sheets.dates import Stamp
from slotcall.features.exchange.sheets.options import SKIP, Options, Question, Report
from slotcall.features.exchange.sheets.table import Row, stated
from slotcall.features.exchange.statuses import State

LONGEST_OVERNIGHT, FURTHEST = timedelta(hours=16), timedelta(days=5 * 366)
SOURCE = "File: "
MOST_WARNINGS = 30

Line = TypeVar("Line")
Stored = TypeVar("Stored")


class Outcome(NamedTuple):
    effect: Literal["added", "updated", "unchanged", "removed", "differing", "passed_over", "bad"]
    text: str = ""


UNCHANGED = Outcome("unchanged")


class UnknownValue(Invalid):
    """Staff can map it to one of ours."""

    def __init__(self, message: str, field: str, value: str, ours: Iterable[str]) -> None:
        super().__init__(message)
        self.question = question_about(field, value, ours)


def question_about(field: str, value: str, ours: Iterable[str]) -> Question:
    what = field.replace("_", " ")
    meanings = {each: each for each in ours} | {"": f"No {what}", SKIP: "Skip its rows"}
    answers = {f"value={field}:{value}={each}": text for each, text in meanings.items()}
    return Question(text=f"Which {what} is “{value}”?", answers=answers)


class Importer(ABC):
    """Loads what the rows concern in a few queries, takes them one by one, and writes in bulk.

    A preview is the same without `write`. `take` must change nothing if it refuses a row.
    """

    columns: ClassVar[Sequence[Column]]
    example: ClassVar[Sequence[str]]
    can_keep_in_step: ClassVar = True

    def __init__(
        self, tx: Transaction, rows: Sequence[Row], options: Options, report: Report
    ) -> None:
        self.tx, self.rows, self.options, self.report = tx, rows, options, report
        self.coverage, self.in_step = Coverage(options), options.keep_in_step
        self.is_the_masters = self.in_step or not are_ours(self.columns, report.headers)
        """Our own export, imported again, does not show that the master has what is in it."""
        self._read_places()
        if not options.preview:
            self.lock()
            tx.db.expire_all()
            self._read_places()
        self.load()

    @classmethod
    def columns_for(cls, headers: Sequence[str]) -> Sequence[Column]:
        """With any that only these headers show."""
        return cls.columns

    def lock(self) -> None:
        """With the departments of those who have died, as reading a row's patient locks them."""
        dead = self.patients_of(row for row in self.rows if stated(row) is State.DEAD)
        theirs = select(Referral.department_id).join(Patient).where(~Patient.deceased).distinct()
        found = set(self.departments_touched())
        for part in in_parts(dead):
            found.update(self.tx.db.scalars(theirs.where(Patient.id.in_(part))))
        self.tx.lock(Department, found)

    def departments_touched(self) -> Iterable[int]:
        """Those whose calendar or waiting list the rows may change."""
        return ()

    def patients_of(self, rows: Iterable[Row]) -> set[int]:
        """The ids of all who have these rows' numbers, read with no lock."""
        keys = {number_key(row[n]) for row in rows for n in ("mrn", "national_number") if n in row}
        return {n for part in in_parts(keys) for n in self.tx.db.scalars(OWNERS, {"keys": part})}

    @abstractmethod
    def load(self) -> None: ...

    @abstractmethod
    def take(self, row: Row) -> Outcome: ...

    def take_unnumbered(self, row: Row) -> Outcome | None:
        """None if a row with no record number is a bad one."""
        return None

    def questions_about(self, row: Row) -> Iterator[Question]:
        """A row is refused for its first fault, but staff can answer for several at once."""
        if "resource" in row:
            try:
                self.resource_of(row)
            except Invalid as refusal:
                yield from [refusal.question] if isinstance(refusal, UnknownValue) else []

    def missing(self) -> Iterable[Outcome]:
        """For what the file covers but does not have, once all of its rows are taken."""
        return ()

    @abstractmethod
    def write(self) -> None: ...

    @staticmethod
    @abstractmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        """Rows by field, which import again unchanged."""

    @cached_property
    def mirroring(self) -> Transaction:
        return replace(self.tx, mirroring=True, silent=not self.options.send_messages)

    def note(self, text: str) -> None:
        self.report.notes += [text] * (text not in self.report.notes)

    def warn(self, text: str) -> None:
        """A note about one row. A file can have too many to list."""
        if len(self.report.notes) < MOST_WARNINGS:
            self.note(text)
        else:
            self.note("There are more warnings of these kinds than can be shown.")

    def removal(self, done: str, left: str, *, may: bool = True) -> Outcome:
        return Outcome("removed", done) if self.in_step and may else Outcome("differing", left)

    def may_remove_unlisted(self) -> bool:
        if self.in_step and self.coverage.has_blind_spot:
            self.note("A bad row could be about anyone, so nothing goes for not being in the file.")
        return self.in_step and not self.coverage.has_blind_spot

    def department_of(self, row: Row) -> Department:
        if "department" not in row:
            if self._default is None:
                raise Invalid("It names no department, and none was chosen for the file.")
            return self._default
        if found := self._departments.get(folded(name := row["department"])):
            return found
        known = (each.name for each in self._departments.values())
        raise UnknownValue(f"There is no department {name}.", "department", name, known)

    def resource_of(self, row: Row) -> Resource:
        chosen = self.department_of(row).id if "department" in row else self.options.department_id
        key = name, _ = folded(row.get("resource", "")), chosen
        own = (each for each in self.resources if chosen in (None, each.department_id))
        if key not in self._by_name:
            self._by_name[key] = [
                each for each in own if (folded(each.name) == name if name else each.active)
            ]
        if len(found := self._by_name[key]) == 1:
            return found[0]
        if not name:
            raise Invalid("It names no resource.")
        if found:
            raise Invalid(f"Several departments have a {row['resource']}. Say which.")
        raise UnknownValue(
            f"There is no resource {row['resource']}. Add it to its department, or map it.",
            "resource",
            row["resource"],
            (each.name for each in self.resources if chosen in (None, each.department_id)),
        )

    def departments_of_resources(self) -> Iterator[int]:
        for row in self.rows:
            with suppress(Invalid):  # It is refused again when it is taken.
                yield self.resource_of(row).department_id

    def _read_places(self) -> None:
        tx, chosen = self.tx, self.options.department_id
        self._departments = {folded(each.name): each for each in departments(tx)}
        only = next(iter(self._departments.values())) if len(self._departments) == 1 else None
        self._default = tx.get(Department, chosen) if chosen else only
        self.resources = tx.db.scalars(select(Resource).order_by(Resource.name)).all()
        self._by_name: dict[tuple[str, int | None], list[Resource]] = {}


def state_of(row: Row) -> State:
    if (state := stated(row)) is None:
        status = row["status"]
        raise UnknownValue(f"The status {status} is not understood.", "status", status, State)
    return state


def reference_of(row: Row) -> str | None:
    return SOURCE + row["reference"] if "reference" in row else None


def pair_up(
    lines: Sequence[Line], stored: Sequence[Stored], *tests: Callable[[Line, Stored], object]
) -> list[tuple[Line, Stored]]:
    """For one patient. Each test has its turn with all that the surer ones have left."""
    pairs, unpaired, left = [], list(lines), list(stored)
    for test in tests:
        still = []
        for line in unpaired:
            at = next((at for at, each in enumerate(left) if test(line, each)), None)
            if at is None:
                still.append(line)
            else:
                pairs.append((line, left.pop(at)))
        unpaired = still
    return pairs


def unpaired(stored: Sequence[Stored], pairs: Sequence[tuple[object, Stored]]) -> list[Stored]:
    return [each for each in stored if all(each is not taken for _, taken in pairs)]


def day_of(row: Row, field: str) -> date | None:
    if field in row and row[field].day is None:
        raise Invalid(f"{field.replace('_', ' ').capitalize()} has no date.")
    return row[field].day if field in row else None


def span_of(row: Row, zone: ZoneInfo) -> tuple[datetime, datetime | None]:
    """The start may be in one cell or two, and be a range. An end may be after midnight."""
    if "start" not in row and "date" not in row:
        raise Invalid("It has no start.")
    first = (row.get("start") or row["date"]).settled(day_of(row, "date"), zone)
    start = first.instant(day_of(row, "date"), zone)
    if not (last := row.get("end") or (first.until and Stamp(None, first.until))):
        return start, None
    day = start.astimezone(zone).date()
    if last.time is None and last.day > day:
        last = last._replace(time=time.min)  # A workbook keeps midnight as a bare date.
    end = last.instant(day, zone)
    if end <= start and last.day is None:
        next_day = last.instant(day + timedelta(days=1), zone)
        if next_day - start <= LONGEST_OVERNIGHT or last.time == time.min:
            end = next_day
    if end <= start:
        raise Invalid("The end is not after the start.")
    return start, end
