"""Turn a file, however it was saved, into rows of cells."""

import codecs
import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from functools import partial
from typing import Any, NamedTuple

from slotcall.common.errors import Invalid

MOST_UNPACKED_BYTES, MOST_COLUMNS = 300_000_000, 200
DELIMITERS = ",;\t|"
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}

Cell = str | float | date | time | timedelta | None
Rows = Iterator[tuple[int, list[Cell]]]
"""Each with the number that a spreadsheet shows beside it."""


class Unreadable(Invalid):
    pass


class Reading(NamedTuple):
    """One way to read the file: a sheet of a workbook, or a delimiter."""

    rows: Callable[[], Rows]
    about_how_many: int
    note: str | None = None


def readings(content: bytes, encoding: str | None) -> list[Reading]:
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise Unreadable("This is an old or password-protected Excel file. Save it as XLSX or CSV.")
    text, note = _decoded(content, encoding)
    # A stray NUL spoils only its own row.
    if text.count("\0") > 10 or text.startswith("%PDF"):
        raise Unreadable("This is not a spreadsheet. Give a CSV or XLSX file.")
    if text.lstrip().startswith(("{", "MSH|", "<")):
        raise Unreadable("This is JSON, XML or HL7, not a spreadsheet. Give a CSV or XLSX file.")
    lines = max(text.count("\n"), text.count("\r"))
    return [Reading(partial(_csv_rows, text, each), lines, note) for each in DELIMITERS]


def _decoded(content: bytes, encoding: str | None) -> tuple[str, str | None]:
    known = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if known is None and (start := content[:400]).count(0) > len(start) / 10:
        known = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return content.decode(known or "utf-8").lstrip("\ufeff").rstrip("\x1a\0"), None
    except UnicodeError:
        if known:
            raise Unreadable(f"This is not a CSV file in {known}, nor an XLSX file.") from None
    # Western text has accents here and there. Whole words of them are another alphabet.
    if not re.search(rb"[\xc0-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]", content):
        note = "The file is not UTF-8, so it was read as Western European. Check the accents."
        return content.decode("cp1252"), note
    raise Unreadable(
        "The file is neither UTF-8 nor Western European. Save it as CSV UTF-8, or give its "
        "encoding, such as cp1250 or cp1251.",
        field="encoding",
    )


def _csv_rows(text: str, delimiter: str) -> Rows:
    rows = csv.reader(
        io.StringIO(text, newline=""), delimiter=delimiter, strict=True, skipinitialspace=True
    )
    number = 0
    try:
        for number, row in enumerate(rows, 1):
            yield number, list(row)
    except csv.Error:
        raise Unreadable(
            f"Row {number + 1} has a quotation mark that is not closed properly."
        ) from None


def _sheets(content: bytes) -> list[Reading]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise Unreadable("This workbook is too large once unpacked. Split it.")
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    except Unreadable:
        raise
    except Exception as error:  # openpyxl has no one kind of error for a damaged file.
        raise Unreadable(
            "This is not an XLSX file, or it is damaged. Save it as XLSX or CSV."
        ) from error
    shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    return [
        Reading(
            partial(_sheet_rows, sheet),
            sheet.max_row or 0,
            f"Only the sheet {sheet.title} was read." if len(shown) > 1 else None,
        )
        for sheet in shown
    ]


def _sheet_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # Some programs write a size that leaves rows out.
    try:
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [_as_shown(cell) for cell in row[:MOST_COLUMNS]]
    except Exception as error:
        raise Unreadable("This workbook is damaged. Save it again.") from error


def _as_shown(cell: Any) -> Cell:
    """A record number can be a number that only its format gives leading zeros."""
    value: Cell = cell.value
    if type(value) is int and set(shape := cell.number_format) == {"0"}:
        return str(value).zfill(len(shape))
    return value
