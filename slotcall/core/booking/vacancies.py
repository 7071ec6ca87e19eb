"""A record of time coming free: automatic calls start from it, and reports count it."""

from collections.abc import Collection
from datetime import datetime, timedelta

from sqlalchemy import ColumnElement, delete, update

from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking.models import Cause, Vacancy
from slotcall.core.departments.models import Block
from slotcall.core.store.service import Transaction

LONGEST_MINUTES = 2 * MINUTES_PER_DAY
"""As a lower limit on `start`, it lets the index skip past years."""


def record(tx: Transaction, department_id: int, block: Block, cause: Cause) -> None:
    tx.db.add(Vacancy(department_id=department_id, cause=cause, at=tx.now, **block._asdict()))


def renew(tx: Transaction, block: Block, at: datetime | None = None) -> None:
    """Time that came free then, or at any time, was held, so a call has yet to be tried on it."""
    tx.db.execute(update(Vacancy).where(_recorded(block, at)).values(pending=True))


def take_back(tx: Transaction, block: Block, at: datetime) -> None:
    tx.db.execute(delete(Vacancy).where(_recorded(block, at), Vacancy.cause != Cause.RELEASED))


def pass_over(tx: Transaction, department_id: int, causes: Collection[Cause]) -> None:
    mark_handled(tx, department_id, Vacancy.cause.in_(causes))


def mark_handled(tx: Transaction, department_id: int, *which: ColumnElement[bool]) -> None:
    pending = update(Vacancy).where(Vacancy.department_id == department_id, Vacancy.pending, *which)
    tx.db.execute(pending.values(pending=False))


def _recorded(block: Block, at: datetime | None) -> ColumnElement[bool]:
    there = (Vacancy.resource_id == block.resource_id) & (Vacancy.start < block.end)
    there &= Vacancy.start > block.start - timedelta(minutes=LONGEST_MINUTES)
    return there & (Vacancy.end > block.start) & (Vacancy.at == (at or Vacancy.at))
