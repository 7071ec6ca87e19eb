"""How often held-out cases fall inside the 80% interval learned from the others."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random
from statistics import fmean

from slotcall.engines.theatre import History
from slotcall.engines.theatre.history import PARTICULARS, Case

FOLDS = 10
GROUPS = {"none": 0, "1 to 4": 4, "5 to 19": 19, "20 or more": math.inf}
HEADINGS = (
    *("earlier cases of the procedure", "held-out cases"),
    *("inside, %", "below, %", "above, %", "mean error, minutes"),
)


def read_cases(path: Path) -> list[Case]:
    """A UTF-8 CSV with the columns specialty (or department), procedure and minutes, and perhaps
    surgeon, approach and anaesthetic."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        records = list(csv.DictReader(file))
    specialty = "specialty" if records and "specialty" in records[0] else "department"
    return [
        (each[specialty], each["procedure"], float(each["minutes"]), *map(each.get, PARTICULARS))
        for each in records
    ]


def rows(cases: list[Case]) -> Iterator[Sequence[object]]:
    """Every case is held out once, recording errors included; but not in the mean error."""
    cases = Random(0).sample(cases, len(cases))
    sides, errors = defaultdict(list), defaultdict(list)
    for fold in range(FOLDS):
        history = History(case for number, case in enumerate(cases) if number % FOLDS != fold)
        for specialty, procedure, minutes, *given in cases[fold::FOLDS]:
            if estimate := history.estimate(specialty, procedure, *given):
                group = next(name for name, most in GROUPS.items() if estimate.cases_used <= most)
                found = {group: estimate, "any": estimate}
                if any(given):
                    found["any, by procedure alone"] = history.estimate(specialty, procedure)
                for name, each in found.items():
                    sides[name].append((minutes > each.high_minutes) - (minutes < each.low_minutes))
                    errors[name] += [abs(minutes - each.mean_minutes)] * (0 < minutes <= 24 * 60)
    for name in (*GROUPS, "any", "any, by procedure alone"):
        if size := len(sides[name]):
            inside, below, above = (100 * sides[name].count(side) / size for side in (0, -1, 1))
            error = math.sqrt(inside * (100 - inside) / size)
            shares = f"{inside:.1f} ± {error:.1f}", f"{below:.1f}", f"{above:.1f}"
            yield name, f"{size:,}", *shares, f"{fmean(errors[name]):.1f}"
