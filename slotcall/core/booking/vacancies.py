"""A record of time coming free: automatic calls start from it, and reports count it."""

from collections.abc import Collection

from sqlalchemy import ColumnElement, update

from slotcall.core.booking.models import Cause, Vacancy
from slotcall.core.departments.models import Block
from slotcall.core.store.service import Transaction


def record(tx: Transaction, department_id: int, block: Block, cause: Cause) -> None:
    tx.db.add(Vacancy(department_id=department_id, cause=cause, at=tx.now, **block._asdict()))


def pass_over(tx: Transaction, department_id: int, causes: Collection[Cause]) -> None:
    mark_handled(tx, department_id, Vacancy.cause.in_(causes))


def mark_handled(tx: Transaction, department_id: int, *which: ColumnElement[bool]) -> None:
    pending = update(Vacancy).where(Vacancy.department_id == department_id, Vacancy.pending, *which)
    tx.db.execute(pending.values(pending=False))
