"""CSV that is safe to open in a spreadsheet, and that imports again unchanged."""

import csv
import io
from collections.abc import Iterable, Sequence

from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Actor, Service
from slotcall.features.exchange.sheets.cells import FORMULA_STARTS
from slotcall.features.exchange.sheets.importing import IMPORTERS
from slotcall.features.exchange.sheets.options import Kind


def export(service: Service, actor: Actor, kind: Kind, department_id: int | None) -> bytes:
    importer = IMPORTERS[kind]
    fields = [column.field for column in importer.columns if column.exported]
    with service.reading(actor) as tx:
        if department_id:
            tx.get(Department, department_id)
        rows = importer.export(tx, department_id)
        content = _csv(kind, ([_cell(row.get(name)) for name in fields] for row in rows))
    with service.writing(actor) as tx:
        log.record(tx, "list.exported", department_id or 0, kind=kind)
    return content


def template(kind: Kind) -> bytes:
    return _csv(kind, [IMPORTERS[kind].example])


def _csv(kind: Kind, rows: Iterable[Sequence[str]]) -> bytes:
    text = io.StringIO()
    # Quoted throughout, so that a spreadsheet that splits on semicolons starts no new cell.
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(column.heading for column in IMPORTERS[kind].columns if column.exported)
    writer.writerows(rows)
    return text.getvalue().encode("utf-8-sig")  # Without the mark, Excel garbles accents.


def _cell(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.2f}".removesuffix(".00")
    written = "" if value is None else str(value)
    return f"'{written}" if written.startswith(FORMULA_STARTS) else written
