"""Read an XLSX, XLS or ODS workbook from standard input, and pickle its sheets to the output."""

import io
import pickle
import re
import sys
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from typing import Any

MOST_UNPACKED_BYTES, MOST_MEMORY = 300_000_000, 2_000_000_000
_ODF = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Grid = list[list[Any]]
Range = tuple[tuple[int, int], tuple[int, int]]
"""The row and column of its first cell, and of its last, from 0."""


def sheets_of(content: bytes, most_rows: int, most_columns: int) -> dict[str, Grid] | None:
    """The visible ones, with each merged cell's value in all of its places. None if too large."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive and sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
        return None
    book, grids = CalamineWorkbook.from_filelike(io.BytesIO(content)), {}
    merged_in_ods = list(_merged_in_ods(archive)) if archive else []
    for about in book.sheets_metadata:
        if (about.visible, about.typ) == (SheetVisibleEnum.Visible, SheetTypeEnum.WorkSheet):
            sheet = book.get_sheet_by_name(about.name)
            if sheet.end and (sheet.end[0] >= most_rows or sheet.end[1] >= most_columns):
                return None
            grids[about.name] = grid = sheet.to_python(skip_empty_area=False)
            own = (merged for name, merged in merged_in_ods if name == about.name)
            for merged in sheet.merged_cell_ranges or own:
                _fill(grid, merged)
    if archive and b'formatCode="00' in _part(archive, "xl/styles.xml"):
        _pad_with_zeros(content, grids)
    return grids


def _fill(grid: Grid, merged: Range) -> None:
    (top, left), (bottom, right) = merged
    rows, width = grid[top : bottom + 1], len(grid[0]) if grid else 0
    for row, at in product(rows, range(left, min(right + 1, width))):
        row[at] = rows[0][left]


def _merged_in_ods(archive: zipfile.ZipFile) -> Iterator[tuple[str, Range]]:
    """Calamine gives these only for Excel's formats."""
    from defusedxml.ElementTree import fromstring

    xml = _part(archive, "content.xml")
    if not re.search(rb"""-spanned=["'](?!1["'])""", xml):
        return
    for table in fromstring(xml).iter(f"{_ODF}table"):
        top = 0
        for row in table.iter(f"{_ODF}table-row"):
            left = 0
            for cell in row:
                down, across, repeated = (
                    int(cell.get(f"{_ODF}number-{name}", 1))
                    for name in ("rows-spanned", "columns-spanned", "columns-repeated")
                )
                if down * across > 1:
                    yield (
                        table.get(f"{_ODF}name"),
                        ((top, left), (top + down - 1, left + across - 1)),
                    )
                left += repeated
            top += int(row.get(f"{_ODF}number-rows-repeated", 1))


def _pad_with_zeros(content: bytes, grids: dict[str, Grid]) -> None:
    """A record number can be a number that only its format gives leading zeros.

    Calamine does not tell formats, so the slower library reads such a workbook again.
    """
    sys.modules["numpy"] = None  # type: ignore[assignment]  # It would load this for nothing.
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for name, grid in grids.items():
        sheet: Any = book[name]
        sheet.reset_dimensions()  # Some programs write a size that leaves rows out.
        for row, cells in zip(grid, sheet.iter_rows(), strict=False):
            for at, cell in enumerate(cells):
                if type(cell.value) is int and set(cell.number_format) <= set("0\\- "):
                    row[at] = str(cell.value).zfill(cell.number_format.count("0"))


def _part(archive: zipfile.ZipFile, name: str) -> bytes:
    return archive.read(name) if name in archive.namelist() else b""


if __name__ == "__main__":
    with suppress(ImportError, ValueError, OSError):  # Not every system has such a limit.
        import resource

        resource.setrlimit(resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
    found = sheets_of(sys.stdin.buffer.read(), *map(int, sys.argv[1:]))
    pickle.dump(found, sys.stdout.buffer)
