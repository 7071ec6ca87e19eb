"""Find a file's header, and read the rows under it into values."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any

from slotcall.common.errors import Invalid
from slotcall.features.exchange.sheets import cells, dates, reading
from slotcall.features.exchange.sheets.columns import Column, key, match
from slotcall.features.exchange.sheets.options import MOST_ROWS, DateOrder, Options
from slotcall.features.exchange.sheets.reading import Cell, Reading, Unreadable

HEADER_WITHIN = 30

Row = dict[str, Any]
"""A field is left out if its cell is empty."""
Progress = Callable[[float], None]


class TooManyRows(Invalid):
    def __init__(self) -> None:
        super().__init__(f"A file may have {MOST_ROWS:,} rows. Split this one.")


@dataclass
class Table:
    reading: Reading
    header_row: int
    headers: list[str]
    columns: Sequence[Column]
    positions: dict[str, int]

    def rows(self, order: DateOrder | None, progress: Progress) -> Iterator[tuple[int, Row | str]]:
        """Each row's number, and its values or what is wrong with it."""
        if missing := [
            each.heading
            for each in self.columns
            if each.required and each.field not in self.positions
        ]:
            raise Invalid(
                f"No column was found for: {', '.join(missing)}. Say which it is.", field="column"
            )
        used = [each for each in self.columns if each.field in self.positions]
        lines = list(self._lines([self.positions[each.field] for each in used], progress))
        dated = [at for at, column in enumerate(used) if column.read is None]
        order = order or dates.order_shown_by(
            (n, line[at]) for n, line in lines if line for at in dated
        )
        for done, (number, line) in enumerate(lines):
            if done % 5000 == 0:
                progress(0.4 + 0.3 * done / len(lines))
            too_wide = "It has more cells than the header. Put quotes around text with a comma."
            yield number, _values(used, line, order) if line else too_wide

    def _lines(
        self, wanted: list[int], progress: Progress
    ) -> Iterator[tuple[int, list[Cell] | None]]:
        width, count, headers = len(self.headers), 0, [self.headers[at] for at in wanted]
        for number, row in self.reading.rows():
            if number <= self.header_row or not any(map(cells.tidied, row)):
                continue
            if number % 5000 == 0:
                progress(0.4 * min(1, number / (self.reading.about_how_many or MOST_ROWS)))
            line = [cells.tidied(row[at]) if at < len(row) else None for at in wanted]
            if line == headers:
                continue  # A header that is repeated on each page.
            if (count := count + 1) > MOST_ROWS:
                raise TooManyRows
            yield number, None if any(map(cells.tidied, row[width:])) else line


def find(content: bytes, columns: Sequence[Column], options: Options) -> Table:
    """The header is the row with the most known names or, failing that, the most cells."""
    by_hand = _by_hand(columns, options.column)
    best: tuple[tuple[int, int], Table] | None = None
    for each in reading.readings(content, options.encoding):
        with suppress(Unreadable):  # With the wrong delimiter, quotes seem broken.
            for number, row in islice(each.rows(), HEADER_WITHIN):
                headers = [str(cells.tidied(cell) or "") for cell in row]
                named = len(
                    {key(header) for header in by_hand.values() if header} & set(map(key, headers))
                )
                positions = match(columns, headers)
                score = len(positions) + named, sum(map(bool, headers)) if not positions else 0
                if any(headers) and (best is None or score > best[0]):
                    best = score, Table(each, number, headers, columns, positions)
    if best is None:
        raise Unreadable(
            "The file is empty, or its first row has a quotation mark that is not closed."
        )
    table = best[1]
    keys = list(map(key, table.headers))
    for field, header in by_hand.items():
        if header and key(header) not in keys:
            raise Invalid(f"The file has no column {header}.", field="column")
        table.positions.pop(field, None)
        if header:
            at = table.headers.index(header) if header in table.headers else keys.index(key(header))
            others = {name: place for name, place in table.positions.items() if place != at}
            table.positions = others | {field: at}
    for field, at in table.positions.items():
        if field not in by_hand and keys.count(keys[at]) > 1:
            raise Invalid(f"Two columns are headed {table.headers[at]}. Rename one.")
    return table


def _by_hand(columns: Sequence[Column], given: list[str]) -> dict[str, str]:
    mapped = {field: header for field, _, header in (each.partition("=") for each in given)}
    fields = [column.field for column in columns]
    for field in mapped:
        if field not in fields:
            raise Invalid(
                f"There is no field {field}. There are: {', '.join(fields)}.", field="column"
            )
    return mapped


def _values(columns: list[Column], line: list[Cell], order: DateOrder | None) -> Row | str:
    row: Row = {}
    for column, cell in zip(columns, line, strict=True):
        if cell is None or (column.read is not cells.text and cells.is_blank(cell)):
            if column.required:
                return f"{column.heading} is empty."
            continue
        try:
            row[column.field] = column.read(cell) if column.read else _dated(column, cell, order)
        except ValueError as error:
            return f"{column.heading}: {str(error).rstrip('.')}."
    return row


def _dated(column: Column, cell: Cell, order: DateOrder | None) -> object:
    return dates.birth_date(cell, order) if column.field == "born_on" else dates.stamp(cell, order)
