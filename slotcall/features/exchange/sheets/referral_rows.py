"""What a row says about a referral: the same in a waiting list and in a file of appointments."""

import re
from collections.abc import Callable, Iterable, Iterator
from datetime import date
from functools import cache
from typing import Any

from sqlalchemy import select

from slotcall.common.errors import Invalid
from slotcall.common.name_lists import from_one_box, in_one_box
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import claims, conflicts, referral_changes
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.bulk import update_all
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import priorities, waits
from slotcall.features.exchange.sheets.conventions import mapped_values
from slotcall.features.exchange.sheets.importer import (
    Importer,
    UnknownValue,
    day_of,
    question_about,
)
from slotcall.features.exchange.sheets.options import SKIP
from slotcall.features.exchange.sheets.people import exported
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.exchange.waits import note_key

LIMITS: Json = {
    "visit_type_id": None,
    "resource_ids": [],
    "not_before": None,
    "on_hold": False,
    "hold_reason": None,
    "movable": True,
}
"""With their defaults. A file can change these even once the referral is booked."""
LIMITS_EXAMPLE = ("", "", "", "no", "", "yes")
_WHILE_BOOKED = ("priority", "due_on", "note")
_WHILE_WAITING = (*_WHILE_BOOKED, "minutes", "group", "inpatient", "referred_on")
STORED = tuple(getattr(Referral, name) for name in (*_WHILE_WAITING, *LIMITS))


def is_same_exam(one: str | None, other: str | None) -> bool:
    """One may say more than the other, as after an edit, but not something else."""
    first, second = (set(re.findall(r"\w+", note_key(each))) for each in (one, other))
    return first <= second or second <= first


def export(tx: Transaction, rows: Iterable[Any]) -> Iterator[Json]:
    """For rows that have `STORED`, and a patient's details."""
    types = dict(tx.db.execute(select(VisitType.id, VisitType.name)).all())
    resources = dict(tx.db.execute(select(Resource.id, Resource.name)).all())
    for row in rows:
        only_on = in_one_box(resources[each] for each in row.resource_ids)
        named = {"visit_type": types.get(row.visit_type_id), "only_on": only_on}
        # An empty cell changes nothing, so an old export cannot end a newer hold.
        usual = {
            name: None for name in ("on_hold", "movable") if getattr(row, name) == LIMITS[name]
        }
        yield exported(row) | named | usual


class ReferralRows:
    def __init__(self, importer: Importer) -> None:
        tx = self._tx = importer.tx
        self._importer, self._changed = importer, dict[int, Json]()
        self._exams = mapped_values(importer.report.choices)["visit_type"]
        self._booked: list[int] = []
        self._new_limits: dict[int, set[str]] = {}
        self.types = {each.id: each for each in tx.db.scalars(select(VisitType))}
        self._resources = {
            (each.department_id, folded(each.name)): each.id
            for each in tx.db.scalars(select(Resource))
        }
        self._types_of: Callable[[int], dict[str, VisitType]] = cache(
            lambda number: visit_types.by_spelling(visit_types.of(tx, number))
        )

    def given(self, row: Row, department: Department) -> Json:
        plain = ("minutes", "inpatient", "on_hold", "hold_reason", "movable")
        given: Json = {name: row[name] for name in plain if name in row}
        days = ("referred_on", "not_before", "due_on")
        given |= {name: day_of(row, name) for name in days if name in row}
        if "priority" in row:
            given["priority"] = self._priority(row["priority"], department)
        if note := " | ".join(row[name] for name in ("note", "comment") if name in row):
            given["note"] = note[:200].strip()
        if visit_type := self._visit_type(row, department):
            given["visit_type_id"] = visit_type.id
        if "only_on" in row:
            given["resource_ids"] = self._resource_ids(row["only_on"], department)
        if "hold_reason" in given:
            given.setdefault("on_hold", True)
        if given.get("on_hold") is False:
            given["hold_reason"] = None
        return given

    def could_be(self, stored: Json, row: Row, given: Json, resource_id: int | None = None) -> bool:
        """A comment does not say which visit it is."""
        own = self.types.get(stored["visit_type_id"]), stored["note"]
        return waits.could_be(*own, given.get("visit_type_id"), row.get("note"), resource_id)

    def merged(self, stored: Json | None, row: Row, given: Json, department: Department) -> Json:
        """The referral as the row leaves it. A new type brings its length."""
        today = department.today(self._tx.now)
        before = stored or _new(department, today)
        referral = before | given | (_note(row, given, stored) if stored else {})
        by_note = self._type_by_note(before["note"], department)
        if before["visit_type_id"] and by_note and by_note.id == referral["visit_type_id"]:
            referral["visit_type_id"] = before["visit_type_id"]  # Staff have made it more exact.
        visit_type = self.types.get(referral["visit_type_id"])
        if visit_type and visit_type.id != before["visit_type_id"] and "minutes" not in given:
            referral["minutes"] = visit_type.minutes
        dates = (referral[name] for name in ("referred_on", "not_before", "due_on"))
        referrals.require_sound_dates(today, *dates)
        if given.keys() & {"visit_type_id", "resource_ids"}:
            referrals.require_a_resource(visit_type, referral["resource_ids"])
        return referral

    def change(self, stored: Json, referral: Json) -> list[str]:
        """Count a stored referral's differences in, and say what they are."""
        names = {
            ReferralStatus.WAITING: (*_WHILE_WAITING, *LIMITS),
            ReferralStatus.BOOKED: (*_WHILE_BOOKED * self._importer.in_step, *LIMITS),
        }.get(stored["status"], ())
        new = {name: referral[name] for name in names if referral[name] != stored[name]}
        if new:
            whole = {name: stored[name] for name in (*_WHILE_WAITING, *LIMITS)}
            self._changed[stored["id"]] = whole | new
            self._booked += [stored["id"]] * (stored["status"] is ReferralStatus.BOOKED)
        if limits := new.keys() & LIMITS:
            self._new_limits[stored["id"]] = limits
        return [
            f"{_label(name)} {self._shown(name, stored[name])} to {self._shown(name, value)}"
            for name, value in new.items()
        ]

    def in_brief(self, referral: Json) -> str:
        exam = filter(None, [referral["note"]])
        limits = (
            f"{_label(name)} {self._shown(name, referral[name])}"
            for name, usual in LIMITS.items()
            if referral[name] != usual
        )
        return ", ".join(
            [*exam, f"{referral['minutes']} minutes", f"priority {referral['priority']}", *limits]
        )

    def write(self) -> None:
        tx = self._tx
        update_all(tx, Referral, self._changed)
        log.record_all(tx, "referral.changed_by_file", {number: {} for number in self._changed})
        for part in in_parts(self._new_limits):
            tx.db.expire_all()
            found = tx.db.scalars(select(Referral).where(Referral.id.in_(part)))
            referral_changes.end_outdated(tx, {each: self._new_limits[each.id] for each in found})
            tx.db.flush()
        self.settle(self._booked)

    def settle(self, referral_ids: Iterable[int]) -> None:
        """Keep the time after their appointments where it is spare, and list those in conflict."""
        tx, listed = self._tx, 0
        for part in in_parts(referral_ids):
            tx.db.expire_all()
            own = Appointment.referral_id.in_(part)
            for each in tx.db.scalars(
                select(Appointment).where(own, Appointment.is_expected(tx.now))
            ).all():
                if each.referral.after_minutes or each.kept_until:
                    claims.resize(tx, each)
            listed += len(conflicts.review(tx, own))
            tx.db.flush()
        if listed:
            self._importer.note(
                f"Booked visits that break a rule: {listed:,}. They are under Visits to check."
            )

    def is_skipped(self, row: Row) -> bool:
        return bool(self._exams) and self._exams.get(note_key(row.get("note"))) == SKIP

    def _visit_type(self, row: Row, department: Department) -> VisitType | None:
        """Without a column for it, the exam gives it. Staff can map one that is not a type's."""
        known = self._types_of(department.id)
        names = (each.name for each in known.values() if each.active)
        if "visit_type" not in row:
            found = self._type_by_note(row.get("note") or row.get("comment"), department)
            if known and not found and "note" in row and note_key(row["note"]) not in self._exams:
                self._importer.report.ask(question_about("visit_type", row["note"], names))
            return found
        if not known:
            self._importer.note(
                f"{department.name} has no visit types, so that column is not read for it."
            )
        elif folded(name := row["visit_type"]) not in known:
            cause = f"{department.name} has no visit type {name}."
            raise UnknownValue(cause, "visit_type", name, names)
        return known.get(folded(row["visit_type"]))

    def _type_by_note(self, note: str | None, department: Department) -> VisitType | None:
        if not (known := self._types_of(department.id)):
            return None
        return known.get(folded(self._exams.get(note_key(note), note_key(note))))

    def _priority(self, cell: int | str, department: Department) -> int:
        found = cell if isinstance(cell, int) else priorities.named(cell, department)
        if found is None:
            names = priorities.choices(department)
            cause = f"Priority: {cell} is not {', '.join(names).lower()} or a number."
            raise UnknownValue(cause, "priority", str(cell), names)
        if isinstance(cell, str) and str(found) not in department.priority_names:
            self._importer.note(
                f"{cell} is priority {found}, which {department.name} has not named."
            )
        return found

    def _resource_ids(self, written: str, department: Department) -> list[int]:
        whole = (department.id, folded(written)) in self._resources
        names = (
            [written]
            if whole
            else from_one_box(written if '"' in written else written.replace(";", ","))
        )
        for name in names:
            if (department.id, folded(name.strip())) not in self._resources:
                raise Invalid(f"{department.name} has no resource {name}.")
        return sorted({self._resources[department.id, folded(name.strip())] for name in names})

    def _shown(self, name: str, value: Any) -> str:
        if name == "visit_type_id" and value:
            return self.types[value].name
        if name == "resource_ids":
            value = in_one_box(self._tx.get(Resource, each).name for each in value)
        return ("yes" if value else "no") if isinstance(value, bool) else str(value or "none")


def _note(row: Row, given: Json, stored: Json) -> Json:
    """What staff have added to it stays, and so does the exam if the file has only a comment."""
    old = stored["note"] or ""
    if "note" in row:
        adds_nothing = "comment" not in row and folded(row["note"]) in folded(old)
        return {"note": old} if adds_nothing else {}
    if (
        "comment" in row
        and old
        and old != given["note"]
        and (" | " in old or not stored.get("listed"))
    ):
        return {"note": f"{old.partition(' | ')[0]} | {row['comment']}"[:200]}
    return {}


def _label(name: str) -> str:
    return "only on" if name == "resource_ids" else name.removesuffix("_id").replace("_", " ")


def _new(department: Department, today: date) -> Json:
    usual = {"priority": 1, "minutes": department.slot_minutes, "inpatient": False}
    own = {"department_id": department.id, "referred_on": today}
    return dict.fromkeys(("note", "due_on", "group")) | LIMITS | usual | own
