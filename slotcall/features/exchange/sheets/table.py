"""Read the rows under a file's header into values."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from typing import Any, NamedTuple

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.features.exchange import statuses
from slotcall.features.exchange.sheets import cells
from slotcall.features.exchange.sheets.columns import Column, are_ours, key
from slotcall.features.exchange.sheets.conventions import Conventions, Reader, mapped_values
from slotcall.features.exchange.sheets.headers import Header
from slotcall.features.exchange.sheets.options import MOST_ROWS, SKIP, DateOrder, Report
from slotcall.features.exchange.sheets.reading import Cell, TooLarge
from slotcall.features.exchange.statuses import State

_NOT_DATA = re.compile(
    r"((grand|sub) ?)?totals?\b|totaux\b|(record |row )?count\b|number of \w|page \d|end of \w"
    r"|(report )?(printed|generated)\b|\(?\d+ (rows|records|patients)\b",
    re.IGNORECASE,
)
_COUNTED = re.compile(
    r"(?:rows|records|patients|appointments|cases|count)\W+([0-9]{1,6})$"
    r"|([0-9]{1,6}) (?:rows|records|patients|appointments|cases)\b",
    re.IGNORECASE,
)
_TOO_WIDE = "It has more cells than the header. Put quotes around text with a comma."
_FREE_TEXT = (cells.text, cells.remark)
_SHORT_YEARS = (
    "A year of birth with two digits is taken as the latest that has come. "
    "Correct the record of anyone who is 100 or over."
)

Row = dict[str, Any]
"""A field is left out if its cell is empty."""
Progress = Callable[[float], None]


class Unread(NamedTuple):
    why: str
    is_bad: bool = True
    numbers: tuple[str, ...] = ()
    """Of its patient, who is then not taken to have gone from the file."""
    unnumbered: Row | None = None
    """Its values, if all that it lacks is a record number."""


class Table:
    def __init__(
        self, header: Header, columns: Sequence[Column], positions: dict[str, int], report: Report
    ) -> None:
        self._header, self._columns, self._positions = header, columns, positions
        self._report, self._mapped = report, mapped_values(report.choices)
        self._used = [each for each in columns if each.field in positions]
        self._filled: set[int] = set()
        self._left_out: dict[str, str] = {}
        self._times_left_out = Counter[str]()

    def rows(
        self, order: DateOrder | None, today: date, progress: Progress
    ) -> Iterator[tuple[int, Row | Unread]]:
        found = {*self._positions, *["mrn"] * ("national_number" in self._positions)}
        if missing := [c.heading for c in self._columns if c.required and c.field not in found]:
            raise Invalid(
                f"No column was found for: {', '.join(missing)}. Say which it is.", field="column"
            )
        lines = list(self._lines(progress))
        readers = self._readers([each for each in lines if isinstance(each[1], list)], order, today)
        for done, (number, line) in enumerate(lines):
            if done % 5000 == 0:
                progress(0.4 + 0.3 * done / len(lines))
            yield number, self._values(number, line, readers) if isinstance(line, list) else line
        for heading, first in self._left_out.items():
            more = self._times_left_out[heading] - 1
            others = f" So it is in {more:,} more." * bool(more)
            self._report.notes.append(f"{heading} is left out in {first}.{others}")

    def _readers(self, lines: list[Any], order: DateOrder | None, today: date) -> dict[str, Reader]:
        names, used = self._header.names, self._used
        by_field = {each.field: [line[at] for _, line in lines] for at, each in enumerate(used)}
        numbers, is_ours = [number for number, _ in lines], are_ours(self._columns, names)
        conventions = Conventions(by_field, numbers, self._report, is_our_export=is_ours)
        conventions.ask_about_unread(self._columns, [names[at] for at in sorted(self._filled)])
        readers = conventions.readers(used, order, today)
        if conventions.unanswered:
            raise Invalid(" ".join(conventions.unanswered))
        return readers

    def _lines(self, progress: Progress) -> Iterator[tuple[int, list[Cell] | Unread]]:
        header, count = self._header, 0
        wanted, width = [self._positions[each.field] for each in self._used], len(header.names)
        repeats = [
            [row[at] or None if at < len(row) else None for at in wanted]
            for row in header.as_written
        ]
        unseen, widths, totals = set(range(width)) - set(wanted), [], []
        for number, row in header.reading.rows():
            first = next(filter(None, map(cells.tidied, filter(None, row))), None)
            if number <= header.row or first is None:
                continue
            if number % 5000 == 0:
                progress(0.4 * min(1, number / (header.reading.about_how_many or MOST_ROWS)))
            line = [cells.tidied(row[at]) if at < len(row) else None for at in wanted]
            if line in repeats:
                continue  # A header that is repeated on each page.
            if (count := count + 1) > MOST_ROWS:
                raise TooLarge
            if unseen:
                self._filled.update(at for at in unseen if at < len(row) and row[at])
                unseen -= self._filled
            if self._is_not_data(first, line):
                totals += [int(n) for each in _COUNTED.findall(str(first)) for n in each if n]
                yield number, Unread(f"It is a total or a footer: {str(first)[:60]}", is_bad=False)
                continue
            widths.append(len(row))
            if any(map(cells.tidied, row[width:])):
                yield number, Unread(_TOO_WIDE, numbers=tuple(map(str, filter(None, row))))
            else:
                yield number, line
        self._warn_if_cut_short(widths, max(totals, default=0))

    def _warn_if_cut_short(self, widths: list[int], total: int) -> None:
        """`widths` are its rows' numbers of cells, and `total` what a footer says that it has."""
        if total > len(widths):
            why = f"it has {len(widths):,} rows, but its footer counts {total:,}"
        elif widths[1:] and widths[-1] < min(widths[:-1]) == len(self._header.names):
            why = "its last row has too few cells"
        else:
            return
        self._report.suspicious = True
        self._report.notes.append(f"The file may be cut short: {why}.")

    def _is_not_data(self, first: Cell, line: list[Cell]) -> bool:
        """By its first cell, unless that is a procedure such as "Total knee replacement"."""
        if not (isinstance(first, str) and _NOT_DATA.match(first)):
            return False
        own = dict(zip((each.field for each in self._used), line, strict=True))
        if "procedure" in own and own["procedure"] == first:
            return first.lower().rstrip(":s") in ("total", "grand total")
        number = own.get("mrn") or own.get("national_number")
        has_patient = number not in (None, first) and len(cells.remark(number)) > 3
        return not (has_patient or (number and first in (own.get("note"), own.get("name"))))

    def _values(self, number: int, line: list[Cell], readers: dict[str, Reader]) -> Row | Unread:
        row, faults = Row(), list[tuple[Column, str]]()
        for column, cell in zip(self._used, line, strict=True):
            field, read = column.field, readers[column.field]
            if cell is not None and (mapped := self._mapped.get(field)):
                if (ours := mapped.get(folded(cells.remark(cell)))) == SKIP:
                    return Unread(f"Rows with {cells.remark(cell)} are skipped", is_bad=False)
                cell, read = (cell, read) if ours is None else (ours or None, column.read or read)
            is_free_text = column.read in _FREE_TEXT and field != "status"
            is_no_length = column.read is cells.minutes and cell in (0, "0")
            if cell is None or is_no_length or (not is_free_text and cells.is_blank(cell)):
                continue
            try:
                row[field] = read(cell)
            except (ValueError, OverflowError) as error:
                faults.append((column, str(error).rstrip(".")))
        self._complete(row)
        return self._judged(row, number, faults)

    def _complete(self, row: Row) -> None:
        if "born_on" in row:
            row["born_on"], is_short = row["born_on"]
            if is_short:
                row["century_unsure"] = True
                self._note_once(_SHORT_YEARS)
        if "national_number" in row:
            name = key(self._report.columns["national_number"])
            row["national_issuer"] = name[:3].upper() if name[:3] in ("nhs", "chi") else "National"
            if "mrn" not in row:
                row["mrn"], row["issuer"] = row.pop("national_number"), row["national_issuer"]

    def _judged(self, row: Row, number: int, faults: list[tuple[Column, str]]) -> Row | Unread:
        """A row that is cancelled needs nothing more than its patient."""
        is_off = faults and stated(row) in (State.CANCELLED, State.MISSED, State.DEAD)
        numbers = (row["mrn"],) if "mrn" in row else ()
        for column, why in faults:
            if not column.side and not (is_off and column.field != "mrn"):
                return Unread(f"{column.heading}: {why}.", numbers=numbers)
        for column in self._columns:
            if column.required and column.field not in row:
                is_bad = stated(row) not in (State.CANCELLED, State.MISSED)
                if is_bad or column.field == "mrn":
                    return Unread(
                        f"{column.heading} is empty.", is_bad, numbers, None if numbers else row
                    )
        for column, why in [] if is_off else faults:
            self._left_out.setdefault(column.heading, f"row {number}: {why}")
            self._times_left_out[column.heading] += 1
        return row

    def _note_once(self, note: str) -> None:
        self._report.notes += [note] * (note not in self._report.notes)


def stated(row: Row) -> State | None:
    """From all of the columns that can say. None if its status is not understood."""
    of_patient = statuses.meaning(row["patient_status"]) if "patient_status" in row else None
    own = statuses.meaning(row["status"]) if "status" in row else State.ACTIVE
    if row.get("deceased") or of_patient is State.DEAD or own is State.DEAD:
        return State.DEAD
    is_inactive = row.get("active") is False or folded(row.get("patient_status", "")) == "inactive"
    return State.CANCELLED if row.get("ended") or is_inactive else own
