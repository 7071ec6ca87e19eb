"""How often held-out cases fall inside the 80% interval learned from the others."""

import csv
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from random import Random

from slotcall.engines.theatre import History

FOLDS = 10
GROUPS = {"none": 0, "1 to 4": 4, "5 to 19": 19, "20 or more": math.inf}
HEADINGS = ("earlier cases of the procedure", "held-out cases", "inside, %", "below, %", "above, %")


def read_cases(path: Path) -> list[tuple[str, str, float]]:
    """A UTF-8 CSV with the columns specialty (or department), procedure and minutes."""
    with path.open(encoding="utf-8-sig", newline="") as file:
        records = list(csv.DictReader(file))
    specialty = "specialty" if records and "specialty" in records[0] else "department"
    return [(each[specialty], each["procedure"], float(each["minutes"])) for each in records]


def rows(cases: list[tuple[str, str, float]]) -> Iterator[Sequence[object]]:
    """Every case is held out once, recording errors included."""
    cases = Random(0).sample(cases, len(cases))
    sides = defaultdict(list)
    for fold in range(FOLDS):
        history = History(case for number, case in enumerate(cases) if number % FOLDS != fold)
        for specialty, procedure, minutes in cases[fold::FOLDS]:
            if estimate := history.estimate(specialty, procedure):
                side = (minutes > estimate.high_minutes) - (minutes < estimate.low_minutes)
                group = next(name for name, most in GROUPS.items() if estimate.cases_used <= most)
                sides[group].append(side)
                sides["any"].append(side)
    for name in (*GROUPS, "any"):
        if size := len(sides[name]):
            inside, below, above = (100 * sides[name].count(side) / size for side in (0, -1, 1))
            error = math.sqrt(inside * (100 - inside) / size)
            yield name, f"{size:,}", f"{inside:.1f} ± {error:.1f}", f"{below:.1f}", f"{above:.1f}"
