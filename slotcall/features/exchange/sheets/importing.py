"""Import a file: read it with no lock held, then check and write it in one transaction."""

from dataclasses import dataclass, field

from sqlalchemy import select
from sqlalchemy.exc import IntegrityError

from slotcall.common.errors import Conflict, Invalid, Refusal
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.store.db import allow_idling
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets import table
from slotcall.features.exchange.sheets.appointments import Appointments
from slotcall.features.exchange.sheets.case_history import CaseHistory
from slotcall.features.exchange.sheets.importer import Importer
from slotcall.features.exchange.sheets.options import Kind, Options, Remark, Report
from slotcall.features.exchange.sheets.people import Patients
from slotcall.features.exchange.sheets.slots import Slots
from slotcall.features.exchange.sheets.table import Progress, Row
from slotcall.features.exchange.sheets.theatre_lists import TheatreLists
from slotcall.features.exchange.sheets.waiting_list import WaitingList

IMPORTERS: dict[Kind, type[Importer]] = {
    Kind.PATIENTS: Patients,
    Kind.WAITING_LIST: WaitingList,
    Kind.APPOINTMENTS: Appointments,
    Kind.SLOTS: Slots,
    Kind.THEATRE_LISTS: TheatreLists,
    Kind.CASE_HISTORY: CaseHistory,
}
CHANGES_SHOWN, BAD_ROWS_SHOWN = 200, 5000
LONGEST_CHECK_SECONDS = 300


@dataclass
class Read:
    kind: Kind
    options: Options
    report: Report = field(default_factory=Report)
    rows: list[tuple[int, Row | str]] = field(default_factory=list)


def read(kind: Kind, content: bytes, options: Options, progress: Progress) -> Read:
    result = Read(kind, options)
    report, columns = result.report, IMPORTERS[kind].columns
    try:
        found = table.find(content, columns, options)
        report.headers = [header for header in found.headers if header]
        report.columns = {name: found.headers[at] for name, at in found.positions.items()}
        unused = [header for header in report.headers if header not in report.columns.values()]
        if found.reading.note:
            report.notes.append(found.reading.note)
        if unused:
            report.notes.append(f"Not read: {', '.join(unused)}.")
        result.rows = list(found.rows(options.dates, progress))
        if not result.rows:
            raise Invalid("The file has a header, but no rows under it.")
    except Invalid as obstacle:
        report.obstacle = str(obstacle)
    return result


def finish(tx: Transaction, file: Read, upload_id: int = 0) -> Report:
    """For a preview, `tx` may be one that only reads."""
    report, options = file.report, file.options
    if report.obstacle:
        return report
    if not options.preview:
        allow_idling(tx.db, LONGEST_CHECK_SECONDS)
        tx.lock(Department, tx.db.scalars(select(Department.id)).all())
    rows = [row for _, row in file.rows if not isinstance(row, str)]
    importer = IMPORTERS[file.kind](tx, rows, options)
    for number, row in file.rows:
        _take(importer, report, number, row)
    report.notes += importer.notes
    importer.notes.clear()
    if options.preview:
        return report
    if report.bad and not options.skip_bad_rows:
        report.obstacle = (
            "Nothing was imported, as some rows are bad. Mend them, or choose to skip them."
        )
        return report
    try:
        importer.write()
    except IntegrityError:
        raise Conflict(
            "Someone changed the same records meanwhile. Import the file again."
        ) from None
    report.applied = True
    report.notes += importer.notes
    if report.added or report.updated:
        counts = report.model_dump(include={"added", "updated", "bad"})
        log.record(tx, "upload.imported", upload_id, kind=file.kind, **counts)
    return report


def _take(importer: Importer, report: Report, number: int, row: Row | str) -> None:
    try:
        if isinstance(row, str):
            raise Invalid(row)
        effect, text = importer.take(row)
    except Refusal as refusal:
        report.bad += 1
        if report.bad <= BAD_ROWS_SHOWN:
            report.bad_rows.append(Remark(row=number, text=str(refusal)))
        return
    setattr(report, effect, getattr(report, effect) + 1)
    if text and len(report.changes) < CHANGES_SHOWN:
        report.changes.append(Remark(row=number, text=text))
