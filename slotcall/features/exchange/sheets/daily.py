"""Notice when a department's file of appointments stops coming, or stops changing."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import select

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.departments import closed
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.models import DailyFile
from slotcall.features.exchange.sheets.coverage import Coverage

LATE_AFTER = timedelta(hours=30)
"""On working days. It is over a day, as the file does not always come at the same hour."""
_REMEMBERED, _SATURDAY = 10, 5
_DAY = timedelta(days=1)


def every(tx: Transaction) -> Sequence[DailyFile]:
    return tx.db.scalars(select(DailyFile).order_by(DailyFile.department_id)).all()


def is_old(tx: Transaction, coverage: Coverage, digest: str) -> bool:
    return any(digest in each.digests for each in every(tx) if each.department in coverage.owners)


def is_overtaken(tx: Transaction, coverage: Coverage, digest: str) -> bool:
    own = (each for each in every(tx) if each.department in coverage.owners)
    return any(digest in each.digests[1:] for each in own)


def note(tx: Transaction, coverage: Coverage, digest: str) -> None:
    """The import has locked the departments."""
    stored = {each.department: each for each in every(tx)}
    for department in coverage.owners:
        own = stored.get(department) or DailyFile(department=department, digests=[])
        own.imported_at, own.last_day = tx.now, coverage.days_of(department)[1]
        if digest not in own.digests:
            own.fresh_at, own.digests = tx.now, [digest, *own.digests][:_REMEMBERED]
        tx.db.add(own)


def is_late(tx: Transaction, file: DailyFile) -> bool:
    """A working day is a weekday on which the department is not closed at noon."""
    if tx.now - file.fresh_at < LATE_AFTER:
        return False
    department, waited = file.department, timedelta()
    day = department.today(file.fresh_at)
    closures = closed.during(tx, department, file.fresh_at - _DAY, tx.now + _DAY)
    while waited < LATE_AFTER and day <= department.today(tx.now):
        start, end = (start_of_day(each, department.zone) for each in (day, day + _DAY))
        noon = start + _DAY / 2
        is_closed = any(not c.resource_id and c.start <= noon < c.end for c in closures)
        if day.weekday() < _SATURDAY and not is_closed:
            waited += min(end, tx.now) - max(start, file.fresh_at)
        day += _DAY
    return waited >= LATE_AFTER


def confirm(tx: Transaction, department_id: int) -> None:
    """Staff have checked that the file is the same because nothing has changed in the master."""
    file = _locked(tx, department_id)
    file.fresh_at = file.imported_at
    log.record(tx, "department.daily_file_confirmed", department_id)


def stop_expecting(tx: Transaction, department_id: int) -> None:
    tx.db.delete(_locked(tx, department_id))
    log.record(tx, "department.daily_file_stopped", department_id)


def _locked(tx: Transaction, department_id: int) -> DailyFile:
    department = tx.locked(Department, department_id)
    if file := tx.db.scalar(select(DailyFile).filter_by(department_id=department_id)):
        return file
    raise Conflict(f"No file is expected for {department.name} any more.")
