"""A small file of each kind, and the ways in which people save one."""

import csv
import io
import re
import zipfile
from datetime import date, datetime
from html import escape

import openpyxl
import xlwt

from tests.support.clinic import ok

WHO = ["Record number", "Name"]
ZOE, JOSE = ["00417", "Zoë O'Neil"], ["00023", "José Núñez; Jr"]


def local(day, hour, minute=0):
    return datetime(2053, 3, day, hour, minute)  # noqa: DTZ001  A spreadsheet's times have no zone.


SAMPLES = {
    "patients": [
        [*WHO, "Email", "Phone", "Language"],
        [*ZOE, "zoe@example.org", "0416 555 0123", "fr"],
        [*JOSE, "", "+14165550199", "es"],
    ],
    "waiting-list": [
        [*WHO, "Priority", "Minutes", "Note", "Referred on"],
        [*ZOE, 3, 60, "Knee, left", date(2053, 2, 14)],
        [*JOSE, 1, 30, "", date(2053, 1, 2)],
    ],
    "appointments": [
        [*WHO, "Resource", "Start", "Minutes"],
        [*ZOE, "MRI 1", local(14, 9), 60],
        [*JOSE, "MRI 1", local(4, 14, 30), 30],
    ],
    "slots": [
        ["Resource", "Start", "End"],
        ["MRI 1", local(14, 9), local(14, 12)],
        ["MRI 1", local(4, 14, 30), local(4, 15)],
    ],
    "theatre-lists": [
        ["Date", *WHO, "Procedure", "Surgeon", "Minutes", "Standard deviation"],
        [date(2053, 3, 14), *ZOE, "Hernia", "Dr Côté", 70, 12.5],
        [date(2053, 3, 4), *JOSE, "Cataract", "Dr Li", 35, 5],
    ],
    "case-history": [
        ["Case", "Specialty", "Procedure", "Minutes"],
        ["007", "Général", "Hernia", 71.5],
        ["008", "Eyes", "Cataract", 35],
    ],
}


def as_csv(rows, encoding="utf-8", *, day="%Y-%m-%d", time="%H:%M", point=".", **dialect):
    def written(cell):
        if isinstance(cell, date):
            return cell.strftime(f"{day} {time}" if isinstance(cell, datetime) else day)
        return str(cell).replace(".", point) if isinstance(cell, float) else cell

    text = io.StringIO()
    csv.writer(text, **dialect).writerows(map(written, row) for row in rows)
    return text.getvalue().encode(encoding)


def as_xlsx(rows, merged=()):
    """As Excel keeps what is typed: 00417 is a number that its format pads.

    `merged` has each range's first row, last row, first column and last column, from 0.
    """
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Notes on this workbook"])
    sheet = book.create_sheet("List")
    for row in rows:
        sheet.append(row)
    for cell in (cell for row in sheet for cell in row):
        if isinstance(cell.value, str) and cell.value.isdigit():
            cell.number_format, cell.value = "0" * len(cell.value), int(cell.value)
    for top, bottom, left, right in merged:
        sheet.merge_cells(None, top + 1, left + 1, bottom + 1, right + 1)
    book.save(saved)
    return saved.getvalue()


def as_xls(rows, merged=()):
    book, saved = xlwt.Workbook(), io.BytesIO()
    sheet, dated = book.add_sheet("List"), xlwt.easyxf(num_format_str="YYYY-MM-DD hh:mm")
    for top, row in enumerate(rows):
        for left, cell in enumerate(row):
            sheet.write(top, left, cell, *[dated] * isinstance(cell, date))
    sheet.merged_ranges.extend(merged)
    book.save(saved)
    return saved.getvalue()


def as_ods(rows, merged=()):
    spans = {
        (top, left): f't:number-rows-spanned="{bottom - top + 1}" '
        f't:number-columns-spanned="{right - left + 1}"'
        for top, bottom, left, right in merged
    }

    def written(cell, place):
        if isinstance(cell, date):
            value = f'office:value-type="date" office:date-value="{cell.isoformat()}"'
        elif isinstance(cell, str):
            value = 'office:value-type="string"' * bool(cell)
        else:
            value = f'office:value-type="float" office:value="{cell}"'
        text = f"<text:p>{escape(str(cell))}</text:p>" * (cell != "")
        return f"<t:table-cell {value} {spans.get(place, '')}>{text}</t:table-cell>"

    lines = (
        "".join(written(cell, (top, left)) for left, cell in enumerate(row))
        for top, row in enumerate(rows)
    )
    names = " ".join(
        f'xmlns:{each}="urn:oasis:names:tc:opendocument:xmlns:{each}:1.0"'
        for each in ("office", "table", "text")
    )
    table = "".join(f"<t:table-row>{line}</t:table-row>" for line in lines)
    body = f'<office:spreadsheet><t:table t:name="List">{table}</t:table></office:spreadsheet>'
    whole = f"<office:document-content {names}><office:body>{body}</office:body>"
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        content = re.sub(r"\bt:", "table:", whole) + "</office:document-content>"
        archive.writestr("content.xml", content)
    return saved.getvalue()


def as_serials(rows):
    def serial(cell):
        moment = datetime.fromisoformat(cell.isoformat())
        return round((moment - datetime.fromisoformat("1899-12-30")).total_seconds() / 86400, 8)

    return [[serial(cell) if isinstance(cell, date) else cell for cell in row] for row in rows]


def untidy(rows):
    header = [f" {name.upper()}: " for name in rows[0]]
    return [["Saint Mary's"], [], header, rows[1], [""] * len(header), header, rows[2], []]


WAYS = {
    "byte-order mark": lambda rows: as_csv(rows, "utf-8-sig"),
    "UTF-16 with tabs": lambda rows: as_csv(rows, "utf-16", delimiter="\t"),
    "UTF-16 unmarked": lambda rows: as_csv(rows, "utf-16-le"),
    "French Excel": lambda rows: as_csv(
        rows, "cp1252", day="%d/%m/%Y", time="%Hh%M", point=",", delimiter=";"
    ),
    "American": lambda rows: as_csv(rows, day="%m/%d/%y", time="%I:%M %p"),
    "German": lambda rows: as_csv(rows, day="%d.%m.%Y", time="%H:%M:%S"),
    "in words": lambda rows: as_csv(rows, day="%A, %B %d, %Y", time="at %I:%M%p"),
    "short month": lambda rows: as_csv(rows, day="%d-%b-%y"),
    "old line ends": lambda rows: as_csv(rows, lineterminator="\r"),
    "serial dates": lambda rows: as_csv(as_serials(rows)),
    "title and gaps": lambda rows: as_csv(untidy(rows)),
    "XLSX": lambda rows: as_xlsx(untidy(rows)),
    "XLS": lambda rows: as_xls(untidy(rows)),
    "ODS": lambda rows: as_ods(untidy(rows)),
}


def try_importing(clinic, kind, content, **options):
    content = content if isinstance(content, bytes) else as_csv(content)
    return clinic.client.post(
        f"/api/v1/imports/{kind}", content=content, params=options, headers={"Prefer": "wait=40"}
    )


def imported(clinic, kind, content, **options):
    job = ok(try_importing(clinic, kind, content, **options))
    assert job["status"] == "succeeded", job
    return job["result"]


def said(report, *lists):
    """Its notes, and the texts of these lists."""
    return " ".join([*report["notes"], *(each["text"] for name in lists for each in report[name])])


def exported(clinic, kind):
    reply = clinic.client.get(f"/api/v1/exports/{kind}")
    assert reply.is_success, reply.text
    return reply.content


def counts(report):
    return tuple(report[name] for name in ("added", "updated", "unchanged", "bad"))
