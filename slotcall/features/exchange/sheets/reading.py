"""Turn a file, however it was saved, into rows of cells."""

import codecs
import csv
import io
import pickle
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from datetime import date, time, timedelta
from functools import partial
from typing import NamedTuple

from slotcall.common.errors import Invalid
from slotcall.features.exchange.sheets import workbooks
from slotcall.features.exchange.sheets.options import MOST_COLUMNS, MOST_ROWS

MOST_LINES = 1_100_000
"""A spreadsheet may save all of its empty rows."""
WORKBOOK_SECONDS = 120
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


class TooLarge(Invalid):
    def __init__(self) -> None:
        super().__init__(
            f"A file may have {MOST_ROWS:,} rows and {MOST_COLUMNS:,} columns. Split this one."
        )


class Reading(NamedTuple):
    """One way to read the file: a sheet of a workbook, or a delimiter."""

    rows: Callable[[], Rows]
    about_how_many: int
    note: str | None = None


def readings(content: bytes, encoding: str | None) -> list[Reading]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _sheets(content)
    text, note = _decoded(content, encoding)
    # A stray NUL spoils only its own row.
    if text.count("\0") > 10 or text.startswith("%PDF"):
        raise Unreadable("This is not a spreadsheet. Give a CSV, XLSX, XLS or ODS file.")
    if text.lstrip().startswith(("{", "MSH|", "<")):
        raise Unreadable(
            "This is a web page, XML, JSON or HL7, not a spreadsheet. "
            "If Excel opens it, save it from there as XLSX."
        )
    if (lines := max(text.count("\n"), text.count("\r"))) > MOST_LINES:
        raise TooLarge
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
            if len(row) > MOST_COLUMNS and any(row[MOST_COLUMNS:]):
                raise TooLarge
            yield number, list(row[:MOST_COLUMNS])
    except csv.Error:
        raise Unreadable(
            f"Row {number + 1} has a quotation mark that is not closed properly, or a huge cell."
        ) from None


def _sheets(content: bytes) -> list[Reading]:
    """In a process of its own: a workbook can make the library abort, or take all the memory."""
    command = [sys.executable, "-m", workbooks.__name__, str(MOST_LINES), str(MOST_COLUMNS)]
    try:
        done = subprocess.run(
            command, input=content, capture_output=True, timeout=WORKBOOK_SECONDS, check=True
        )
    except subprocess.SubprocessError:
        raise Unreadable(
            "This workbook is damaged or password-protected, or has a cell very far from the "
            "rest. Save it again, or as CSV."
        ) from None
    sheets: dict[str, list[list[Cell]]] | None = pickle.loads(done.stdout)
    if sheets is None:
        raise TooLarge
    note = "Only the sheet {} was read." * (len(sheets) > 1)
    return [
        Reading(partial(enumerate, rows, 1), len(rows), note.format(name) or None)
        for name, rows in sheets.items()
    ]
