"""What only a whole column can show: the order of dates, the unit of lengths, how priorities run.

Where it does not show that, staff are asked.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date
from functools import partial
from itertools import combinations

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.features.exchange import priorities
from slotcall.features.exchange.sheets import cells, dates
from slotcall.features.exchange.sheets.columns import Column, is_of_someone_else, key, unit_in
from slotcall.features.exchange.sheets.options import Choices, DateOrder, Question, Report
from slotcall.features.exchange.sheets.reading import Cell

MAPPABLE = (
    "status",
    "priority",
    "visit_type",
    "resource",
    "department",
    "group",
    "surgeon",
    "pathway",
    "step",
)
LONGEST_IN_HOURS = 12
_USUAL_STEPS = 3

Reader = Callable[[Cell], object]


class Conventions:
    def __init__(
        self,
        cells_by_field: dict[str, list[Cell]],
        numbers: list[int],
        report: Report,
        *,
        is_our_export: bool,
    ) -> None:
        self._cells, self._numbers, self._report = cells_by_field, numbers, report
        self._choices, self._is_our_export = report.choices, is_our_export
        self.unanswered: list[str] = []

    def readers(
        self, used: Sequence[Column], given_order: DateOrder | None, today: date
    ) -> dict[str, Reader]:
        dated = [each.field for each in used if each.read is None]
        order = given_order or self._date_order(dated)
        found: dict[str, Reader] = {}
        for column in used:
            field, read = column.field, column.read or partial(dates.stamp, order=order)
            if field == "born_on":
                read = partial(dates.birth_date, order=order, today=today)
            if field in dated and self._is_swapped(field):
                read = partial(_after, dates.swapped_back, read)
            elif field in ("minutes", "sd"):
                read = partial(read, **{"unit_minutes": self._unit(field)})
            elif field == "priority" and (least := self._least_urgent()) > 1:
                read = partial(_turned_round, least)
            found[field] = read
        return found

    def ask_about_unread(self, columns: Sequence[Column], unread: list[str]) -> None:
        """`unread` are the headers that have something under them."""
        by_hand = {each.partition("=")[0] for each in self._choices.column}
        lacking = (each for each in columns if each.field not in {*self._cells, *by_hand})
        for column in (each for each in lacking if each.signs):
            field, what = column.field, column.heading.lower()
            likely = [name for name in unread if re.search(column.signs, key(name))]
            likely = [name for name in likely if not is_of_someone_else(name)]
            if likely and not (field == "first_name" and "name" in self._cells):
                answers = {f"{field}={name}": f"Read it from {name}" for name in likely}
                text = f"The column {likely[0]} was not understood. Does it give the {what}?"
                self._ask(text, "column", answers | {f"{field}=": "No, leave it out"})

    def _ask(self, text: str, option: str, answers: dict[str, str], *, needed: bool = True) -> None:
        named = {f"{option}={value}": meaning for value, meaning in answers.items()}
        self._report.ask(Question(text=text, answers=named))
        if needed and text not in self.unanswered:
            self.unanswered.append(text)

    def _date_order(self, dated: list[str]) -> DateOrder | None:
        """What the file shows outranks what is remembered."""
        numbered = (
            each for field in dated for each in zip(self._numbers, self._cells[field], strict=True)
        )
        try:
            shown = dates.order_shown_by(numbered)
        except dates.DatesUnclear as unclear:
            if self._choices.dates is None:
                answers = {"dmy": "The day comes first", "mdy": "The month comes first"}
                self._ask(str(unclear), "dates", answers)
            return self._choices.dates
        if shown and self._choices.dates:
            self._report.choices = self._choices.model_copy(update={"dates": shown})
        return shown

    def _is_swapped(self, field: str) -> bool:
        if not dates.may_be_swapped(self._cells[field]):
            return False
        if self._choices.swapped_dates is None:
            text = (
                f"Under {self._report.columns[field]}, some dates are text and the rest all have a "
                "day up to 12. Has a spreadsheet swapped the day and the month of those?"
            )
            self._ask(text, "swapped_dates", {"true": "Yes, swap them back", "false": "No"})
        return bool(self._choices.swapped_dates)

    def _unit(self, field: str) -> int:
        header, bare = self._report.columns[field], set[float]()
        if unit := unit_in(header):
            return unit
        if field == "sd":
            return self._unit("minutes") if "minutes" in self._cells else 1
        for cell in set(self._cells[field]) - {None}:
            with suppress(ValueError):
                bare.add(cells.number(cell))
        could_be_hours = 0 < max(bare, default=0) <= LONGEST_IN_HOURS and not bare <= {5, 10}
        if could_be_hours and self._choices.lengths is None:
            text = f"Under {header}, no length is over {max(bare):g}. Are they hours or minutes?"
            self._ask(text, "lengths", {"hours": "Hours", "minutes": "Minutes"})
        return 60 if self._choices.lengths == "hours" else 1

    def _least_urgent(self) -> int:
        """A column of words beside the numbers can show it."""
        column = self._cells["priority"]
        words = self._cells.get("priority_name") or [None] * len(column)
        ranks: dict[int, int | None] = {}
        for cell, word in set(zip(column, words, strict=True)):
            with suppress(ValueError):
                if cell and isinstance(number := cells.priority(cell), int):
                    ranks[number] = ranks.get(number) or priorities.usual_rank(str(word))
        turned = max([_USUAL_STEPS, *ranks])
        if self._choices.least_urgent or not ranks or self._is_our_export:
            return self._choices.least_urgent or 1
        known = sorted((number, rank) for number, rank in ranks.items() if rank)
        rising = {one[1] < other[1] for one, other in combinations(known, 2) if one[1] != other[1]}
        if len(rising) == 1:
            first = "least" if True in rising else "most"
            self._report.notes.append(
                f"Priority 1 is the {first} urgent, as the words beside it show."
            )
            return 1 if True in rising else turned
        self._report.notes.append(
            "Priorities are numbers, and a higher one is taken as more urgent. "
            "If 1 is the most urgent in this file, say so and import it again."
        )
        answers = {str(turned): "1 is the most urgent", "1": "1 is the least urgent"}
        self._ask("Which way do the priority numbers run?", "least_urgent", answers, needed=False)
        return 1


def mapped_values(choices: Choices) -> dict[str, dict[str, str]]:
    """By field, and by their value folded."""
    found: dict[str, dict[str, str]] = {field: {} for field in MAPPABLE}
    for each in choices.value:
        field, _, pair = each.partition(":")
        theirs, equals, ours = pair.rpartition("=")
        if field not in found or not equals or len(each) > 500 or not each.isprintable():
            raise Invalid(
                f"Map a value as FIELD:THEIRS=OURS, where FIELD is one of: {', '.join(MAPPABLE)}.",
                field="value",
            )
        found[field][folded(theirs.strip())] = ours.strip()
    return found


def _after(first: Callable[[Cell], Cell], read: Reader, cell: Cell) -> object:
    return read(first(cell))


def _turned_round(least: int, cell: Cell) -> int | str:
    found = cells.priority(cell)
    return max(1, least + 1 - found) if isinstance(found, int) else found
