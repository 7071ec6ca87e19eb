"""Find a file's header, in one row or two, and the column of each field."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice, zip_longest

from slotcall.common.errors import Invalid
from slotcall.features.exchange.sheets import cells
from slotcall.features.exchange.sheets.columns import (
    Column,
    is_known,
    is_of_someone_else,
    key,
    match,
)
from slotcall.features.exchange.sheets.reading import Reading, Unreadable

HEADER_WITHIN = 30


@dataclass
class Header:
    reading: Reading
    row: int
    """Its last."""
    names: list[str]
    as_written: list[list[str]]
    """Its rows, which a file may repeat on each page."""


def find(readings: Sequence[Reading], columns: Sequence[Column], by_hand: list[str]) -> Header:
    """The row with the most known names or, failing that, the most cells."""
    named = {key(header) for header in by_hand if header}

    def score(header: Header) -> tuple[int, int]:
        known = len(match(columns, header.names)) + len(named & set(map(key, header.names)))
        return known, len(header.as_written) if known else len(set(header.names) - {""})

    found: list[Header] = []
    for each in readings:
        with suppress(Unreadable):  # With the wrong delimiter, quotes seem broken.
            found.extend(_candidates(each, columns))
    if not found:
        raise Unreadable(
            "The file is empty, or its first row has a quotation mark that is not closed."
        )
    return max(found, key=score)


def positions(header: Header, columns: Sequence[Column], by_hand: dict[str, str]) -> dict[str, int]:
    names, found = header.names, match(columns, header.names)
    keys = list(map(key, names))
    for field, name in by_hand.items():
        if name and key(name) not in keys:
            raise Invalid(f"The file has no column {name}.", field="column")
        found.pop(field, None)
        if name:
            at = names.index(name) if name in names else keys.index(key(name))
            found = {other: place for other, place in found.items() if place != at} | {field: at}
    for field, at in found.items():
        # A cell that is merged across repeats its header.
        if field not in by_hand and keys.count(keys[at]) > 1 and not _is_merged(header, at):
            raise Invalid(f"Two columns are headed {names[at]}. Rename one.")
    return found


def mapped_by_hand(columns: Sequence[Column], given: list[str]) -> dict[str, str]:
    mapped = {field: header for field, _, header in (each.partition("=") for each in given)}
    fields = [column.field for column in columns]
    for field in mapped:
        if field not in fields:
            raise Invalid(
                f"There is no field {field}. There are: {', '.join(fields)}.", field="column"
            )
    return mapped


def _candidates(reading: Reading, columns: Sequence[Column]) -> Iterator[Header]:
    above: list[str] = []
    for number, row in islice(reading.rows(), HEADER_WITHIN):
        names = [cells.remark(cells.tidied(cell) or "") for cell in row]
        if any(names):
            yield Header(reading, number, names, [names])
        if len(set(above) - {""}) > 1 and _is_second_row(above, names, columns):
            yield Header(reading, number, _joined(above, names, columns), [above, names])
        above = names


def _is_second_row(above: list[str], below: list[str], columns: Sequence[Column]) -> bool:
    """It has names of its own, and no data."""
    own = {name for name in below if name not in above and is_known(columns, name)}
    both = (f"{top} {name}" for top, name in zip(above, below, strict=False) if top and name)
    has_figures = any(name[:1].isdigit() for name in below)
    return not has_figures and (len(own) > 1 or any(is_known(columns, each) for each in both))


def _joined(above: list[str], below: list[str], columns: Sequence[Column]) -> list[str]:
    """A group's name goes on over the blanks after it. "GP" over "Phone" is not the patient's."""
    names, group = [], ""
    for top, name in zip_longest(above, below, fillvalue=""):
        group = top or group
        whole = f"{group} {name}".strip()
        if name in ("", top):
            group = ""
            names.append(top)
        elif is_known(columns, whole) or is_of_someone_else(group):
            names.append(whole)
        else:
            names.append(name if is_known(columns, name) and name not in names else whole)
    return names


def _is_merged(header: Header, at: int) -> bool:
    twins = [place for place, name in enumerate(header.names) if key(name) == key(header.names[at])]
    rows = islice(header.reading.rows(), header.row, header.row + HEADER_WITHIN)
    return all(len({row[n] for n in twins if n < len(row)} - {""}) <= 1 for _, row in rows)
