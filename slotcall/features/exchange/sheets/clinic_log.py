"""The import of a clinic's past visits. It sets the clinic's figures, and keeps no row."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, time, timedelta
from statistics import median
from zoneinfo import ZoneInfo

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments.visit_types import by_spelling
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.clinic_day import clinics, listing
from slotcall.features.clinic_day.learning import Lessons, PastVisit
from slotcall.features.clinic_day.models import Clinic
from slotcall.features.exchange.sheets import cells, columns
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.conventions import mapped_values
from slotcall.features.exchange.sheets.dates import Stamp
from slotcall.features.exchange.sheets.importer import (
    Importer,
    Outcome,
    UnknownValue,
    question_about,
    state_of,
)
from slotcall.features.exchange.sheets.options import Question
from slotcall.features.exchange.sheets.reading import Cell
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.statuses import TAKES_TIME, State

_EDGES = {
    "start": "start|started|begin|began|in",
    "end": "end|ended|finish|finished|out",
    "minutes": "minutes|mins|min|duration",
}
_OF_A_STEP = re.compile(
    r"(?P<name>.*?\w)[\W_]+(?:"
    + "|".join(f"(?P<{edge}>{words})" for edge, words in _EDGES.items())
    + r")(?:[\W_]+(?:time|at))?\W*",
    re.IGNORECASE,
)
_NO_STEP = re.compile(r"check|wait|appoint|appt|book|schedul|plan|slot|session|total|arriv|late")
LONGEST_USUAL_STEP = 90
_ANY_DAY, _ANYONE, _ANY_VISIT = date(2000, 1, 3), "Clinician", "Visit"


class _Clock(float):
    """A length in two parts, such as 08:30, taken as hours and minutes."""


def _length(cell: Cell, unit_minutes: int = 1) -> float:
    written = cell.isoformat() if isinstance(cell, time) else str(cell)
    if clock := re.fullmatch(r"(\d{1,2}):(\d\d)(?::(\d\d))?", written):
        minutes = 60 * int(clock[1]) + int(clock[2])
        # A workbook stores 08:30 as 08:30:00, whatever was meant.
        return minutes + int(clock[3]) / 60 if int(clock[3] or 0) else _Clock(minutes)
    return cells.length(cell, unit_minutes)


class ClinicLog(Importer):
    columns = (
        Column(
            "visit",
            "Visit",
            "visit id,visit no,visit number,encounter,encounter id,appointment id",
            cells.code,
        ),
        columns.MRN._replace(required=False, exported=False),
        columns.DATE._replace(exported=True),
        Column("pathway", "Pathway", "visit type,appointment type,appt type,patient type,type"),
        Column("step", "Step", "stage,station,activity,resource,seen by,staff type,role"),
        Column("start", "Start", "start time,started,time in,in,seen at,began", None),
        Column("end", "End", "end time,ended,time out,out,finish,finish time,finished", None),
        columns.MINUTES._replace(
            read=_length,
            also="mins,min,actual duration,duration,length,service time",
            signs="",
        ).unexported(),
        columns.STATUSES[0]._replace(exported=True, also=f"{columns.STATUSES[0].also},outcome"),
        *columns.STATUSES[1:],
        Column("missed", "No-show", "dna,did not attend,missed", cells.yes_or_no).unexported(),
        Column("attended", "Attended", "came,showed,showed up", cells.yes_or_no).unexported(),
    )
    example = ("10001", "2031-03-04", "Follow-up", "Doctor", "09:05", "09:18", "Attended")
    can_keep_in_step = False

    @classmethod
    def columns_for(cls, headers: Sequence[str]) -> Sequence[Column]:
        """A log with one row a visit names its steps in its headers, such as "Nurse start"."""
        more = {
            f"{name} {edge}": Column(
                f"{name} {edge}", header, "", _length if edge == "minutes" else None
            )
            for name, edges in _steps_in(cls.columns, headers).items()
            for edge, header in edges.items()
        }
        return [*cls.columns, *more.values()]

    def load(self) -> None:
        self._clinic = clinic = self._chosen_clinic()
        self._visits: dict[object, tuple[PastVisit, list[tuple[float, str, float]]]] = {}
        self._wide = list(_steps_in(self.columns, self.report.headers))
        self._step_names = mapped_values(self.report.choices).get("step", {})
        self._resources = {folded(name): name for name in clinic.resources}
        self._pathways = {
            spelling: name
            for name, own in listing.types_of(self.tx, clinic).items()
            for spelling in by_spelling(own)
        } | {folded(name): name for name in clinic.pathways}
        self._has_seconds = self._clocks_have_seconds()
        self._read = read = self.report.columns.keys()
        if not (self._wide or "minutes" in read or {"start", "end"} <= read):
            self.note("No column gives a length, or a start and an end, so no length is learned.")
        self.note(
            f"It is the log of {clinic.name}. Only the figures are kept, and none of its rows."
        )

    def take(self, row: Row) -> Outcome:
        state = state_of(row)
        missed = state is State.MISSED or row.get("missed") or row.get("attended") is False
        if state not in (*TAKES_TIME, State.MISSED):
            return Outcome("passed_over", f"Its status is {state}")
        pathway = self._pathway(row)
        steps = [] if missed else list(self._steps(row, pathway))
        has_come = state in (State.ARRIVED, State.DONE) or {"missed", "attended"} & row.keys()
        if not (missed or steps or has_come):
            return Outcome("passed_over", "It has no length, and does not say if the patient came")
        key = self._visit_of(row)
        _, known = self._visits.setdefault(key, (PastVisit(pathway, bool(missed)), []))
        known += (each for each in steps if not (each[0] and each in known))
        return Outcome("added")

    def missing(self) -> Iterator[Outcome]:
        for visit, steps in self._visits.values():
            visit.missed &= not steps
            is_timed = all(start for start, *_ in steps)
            visit.steps = [each[1:] for each in (sorted(steps) if is_timed else steps)]
        visits = [visit for visit, _ in self._visits.values()]
        lessons = Lessons(self._clinic, visits, has_no_shows=any(each.missed for each in visits))
        for note in lessons.notes if self.options.skip_bad_rows or not self.report.bad else ():
            self.warn(note)
        self._change = lessons.as_change()
        return (Outcome("updated", each) for each in lessons.changes)

    def write(self) -> None:
        clinics.change(self.tx, self._clinic.id, self._change)

    @staticmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        return ()

    def _chosen_clinic(self) -> Clinic:
        there = select(Clinic.id).limit(2)
        ids = (
            [self.options.clinic_id] if self.options.clinic_id else self.tx.db.scalars(there).all()
        )
        if len(ids) != 1:
            advice = "Say which clinic the log is of." if ids else "Add the clinic first."
            raise Invalid(advice, field="clinic_id")
        return (self.tx.get if self.options.preview else self.tx.locked)(Clinic, ids[0])

    def _clocks_have_seconds(self) -> bool:
        clocks = [each for row in self.rows for each in row.values() if isinstance(each, _Clock)]
        if not clocks or (usual := round(median(clocks))) <= LONGEST_USUAL_STEP:
            return False
        if self.report.choices.lengths is None:
            text = f"Is a length such as {usual // 60:02}:{usual % 60:02} in hours, or in minutes?"
            answers = {
                "lengths=hours": "Hours and minutes",
                "lengths=minutes": "Minutes and seconds",
            }
            self.report.ask(Question(text=text, answers=answers))
            raise Invalid(text)
        return self.report.choices.lengths == "minutes"

    def _visit_of(self, row: Row) -> object:
        """A log with a row for each step must say which rows belong together."""
        day = next(filter(None, (row[name].day for name in ("date", "start") if name in row)), None)
        if "step" not in self._read:
            return object()
        if "visit" in row or "mrn" in row:
            return row.get("visit"), row.get("mrn"), day
        raise Invalid("It has a step, but no visit or record number to say whose.")

    def _pathway(self, row: Row) -> str:
        known = list(self._clinic.pathways)
        if "pathway" not in row:
            if len(known) > 1 or ("pathway" in self._read and not known):
                raise Invalid("It names no pathway or visit type.")
            return next(iter(known), _ANY_VISIT)
        name = self._pathways.setdefault(folded(row["pathway"]), row["pathway"])
        if known and name not in known:
            self.report.ask(question_about("pathway", name, known))
        return name

    def _steps(self, row: Row, pathway: str) -> Iterator[tuple[float, str, float]]:
        """Each as its start if that is known, its resource and its minutes."""
        for name in self._wide:
            if span := self._span(
                {e: row[f"{name} {e}"] for e in _EDGES if f"{name} {e}" in row}, row
            ):
                yield span[0], self._resource(name, pathway), span[1]
        if not self._wide and (span := self._span(row, row)):
            yield span[0], self._resource(row.get("step"), pathway), span[1]

    def _span(self, edges: Row, row: Row) -> tuple[float, float] | None:
        """A step that ends as it begins, or before, was clocked wrongly. The visit still counts."""
        zone, stamp = ZoneInfo(self._clinic.timezone), edges.get("start")
        day = (stamp and stamp.day) or row.get("date", Stamp(None, None)).day or _ANY_DAY
        start = stamp.instant(day, zone) if stamp and stamp.time else None
        if "minutes" in edges:
            minutes = edges["minutes"] / (
                60 if isinstance(edges["minutes"], _Clock) and self._has_seconds else 1
            )
        elif (
            stamp
            and start
            and (last := edges.get("end") or (stamp.until and Stamp(None, stamp.until)))
        ):
            minutes = (last.instant(day, zone) - start) / timedelta(minutes=1)
        else:
            return None
        if minutes <= 0:
            self.note("A step that does not end after it starts is left out.")
        return (start.timestamp() if start else 0, minutes) if minutes > 0 else None

    def _resource(self, name: str | None, pathway: str) -> str:
        steps = self._clinic.pathways.get(pathway, [])
        own = [each for step in steps for each in (step["resource"], *step["alternatives"])]
        if name is None or (len(self._wide) == len(steps) == 1):
            if len(steps) > 1:
                raise Invalid(f"{pathway} has several steps, and the row does not say which it is.")
            return next(iter(own or self._clinic.resources), _ANYONE)
        name = self._step_names.get(folded(name)) or name
        if steps and folded(name) not in self._resources and not self._wide:
            raise UnknownValue(f"{pathway} has no step {name}.", "step", name, dict.fromkeys(own))
        if steps and folded(name) not in self._resources:
            self.report.ask(question_about("step", name, dict.fromkeys(own)))
            return name
        found = self._resources.setdefault(folded(name), name)
        return next((s["resource"] for s in steps if found in s["alternatives"]), found)


def _steps_in(known: Sequence[Column], headers: Sequence[str]) -> dict[str, dict[str, str]]:
    """For each step that the headers time: its headers, by what they give."""
    found: dict[str, dict[str, str]] = {}
    for header in headers:
        parts = _OF_A_STEP.fullmatch(header.replace("=", " "))
        if parts and parts.lastgroup and not columns.match(known, [header]):
            found.setdefault(parts["name"].replace("_", " ").capitalize(), {})[parts.lastgroup] = (
                header
            )
    return {
        name: edges
        for name, edges in found.items()
        if ("minutes" in edges or len(edges) > 1) and not _NO_STEP.match(folded(name))
    }
