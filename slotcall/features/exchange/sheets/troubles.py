"""Keep what an import could not apply in front of staff. A nightly one has nobody watching it."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import delete, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.store.service import Service, Transaction
from slotcall.features.exchange.models import IN_STEP, LEFT_AS_THEY_ARE, ImportTrouble
from slotcall.features.exchange.sheets.options import Kind, Options, Report

MOST_REMARKS = 200
NOTHING_IMPORTED = "Nothing was imported."

LISTED = select(ImportTrouble).order_by(ImportTrouble.id)


def note(tx: Transaction, name: str, kind: Kind, options: Options, report: Report) -> None:
    """A file of the same name, or one that is the whole list, says all that the last one did."""
    plain, name = name, name + IN_STEP * options.keep_in_step
    is_own = ImportTrouble.department_id.is_not_distinct_from(options.department_id)
    is_whole = report.applied and options.keep_in_step
    is_named = ImportTrouble.name.in_([name, plain] if is_whole else [name])
    is_same = is_named & (is_own | ImportTrouble.department_id.is_(None))
    earlier = delete(ImportTrouble).filter_by(kind=kind)
    tx.db.execute(earlier.where(is_same | is_own if is_whole else is_same))
    if report.applied and not (report.bad or report.differing):
        return
    left = {"Bad rows that were skipped": report.bad, LEFT_AS_THEY_ARE: report.differing}
    counts = " ".join(f"{what}: {count:,}." for what, count in left.items() if count)
    rows = (*report.bad_rows, *report.differences)
    remarks = [report.obstacle, *(f"Row {r.row}: {r.text}" if r.row else r.text for r in rows)]
    trouble = ImportTrouble(kind=kind, department_id=options.department_id, name=name, at=tx.now)
    trouble.summary = counts if report.applied else NOTHING_IMPORTED
    trouble.remarks = list(filter(None, remarks))[:MOST_REMARKS]
    tx.db.add(trouble)


@contextmanager
def noting_refusal(service: Service, name: str, kind: Kind, options: Options) -> Iterator[None]:
    """For an import that is refused outright, such as one whose file never came."""
    try:
        yield
    except (Invalid, Conflict) as refusal:
        if not options.preview:
            with service.writing() as tx:
                note(tx, name, kind, options, Report(obstacle=str(refusal)))
        raise


def dismiss(tx: Transaction, trouble_id: int) -> None:
    if tx.db.scalar(delete(ImportTrouble).filter_by(id=trouble_id).returning(ImportTrouble.id)):
        log.record(tx, "import_trouble.dealt_with", trouble_id)
