"""What a round did, or would do, in a sentence or two."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from slotcall.app.web.templating import counted, listed
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction
from slotcall.features.calls import queries
from slotcall.features.calls.models import Call, Outcome
from slotcall.features.calls.schemas import Trial


class Change(NamedTuple):
    old_start: datetime | None
    new_start: datetime | None
    by_kept_times: bool


def of_round(tx: Transaction, call: Call) -> str:
    columns = (Outcome.from_start, Outcome.to_start, Outcome.standing)
    rows = tx.db.execute(queries.outcomes(call.id).with_only_columns(*columns))
    return in_words([Change(*row) for row in rows], call.department, done=True)


def of_trial(trial: Trial, department: Department) -> str:
    changes = [
        Change(
            each.moved_from.start if each.moved_from else None,
            each.placed_at.start if each.placed_at else None,
            each.standing,
        )
        for each in trial.outcomes
    ]
    return in_words(changes, department, done=False)


def in_words(changes: Sequence[Change], department: Department, *, done: bool) -> str:
    if not changes:
        return "Nobody chose a time, so nothing changed." if done else "Nobody has chosen a time."
    placed = [(old, new) for old, new, _ in changes if new]
    who = "answered or had kept times" if any(c.by_kept_times for c in changes) else "answered"
    verb = ("was" if len(placed) <= 1 else "were") if done else "would be"
    if len(changes) == 1:
        given = verb if placed else "was not" if done else "would not be"
        first = f"The one patient who {who} {given} given a time."
    else:
        some = f"{len(placed):,}" if placed else "None"
        first = f"{some} of the {len(changes):,} patients who {who} {verb} given a time."
    if not placed:
        return first
    gains = [(department.today(old) - department.today(new)).days for old, new in placed if old]
    return f"{first} {listed(_kinds(len(placed) - len(gains), gains, done=done))}."


def _kinds(from_the_list: int, days_gained: Sequence[int], *, done: bool) -> list[str]:
    came, moved = ("came", "moved") if done else ("would come", "would move")
    kinds = [f"{from_the_list:,} {came} off the waiting list"] if from_the_list else []
    for sign, way in ((1, "sooner"), (-1, "later")):
        if days := [sign * each for each in days_gained if sign * each > 0]:
            in_all = " in all" if len(days) > 1 else ""
            kinds.append(f"{len(days):,} {moved} {counted(sum(days), 'day')} {way}{in_all}")
    if same_day := days_gained.count(0):
        kinds.append(f"{same_day:,} {moved} within the same day")
    return kinds
