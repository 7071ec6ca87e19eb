"""Claiming and retrying: what mail, text messages and webhooks have in common."""

from datetime import datetime, timedelta
from typing import TypeVar

from sqlalchemy import ColumnElement, select, update

from slotcall.core.jobs import leases
from slotcall.core.messages.models import MessageStatus, Outgoing
from slotcall.core.store.service import Transaction

FIRST_RETRY = timedelta(seconds=5)
LONGEST_RETRY = timedelta(minutes=15)
MOST_ATTEMPTS = 300  # About three days.

Sent = TypeVar("Sent", bound=Outgoing)


class Undelivered(Exception):
    def __init__(self, cause: str, *, permanent: bool = False) -> None:
        super().__init__(cause)
        self.permanent = permanent


class Outage(Undelivered):
    """It is no one message's fault, so all that are due must wait."""


def is_due(table: type[Outgoing], by: datetime | ColumnElement[datetime]) -> ColumnElement[bool]:
    return (table.status == MessageStatus.PENDING) & (table.due_at <= by)


def claim(tx: Transaction, table: type[Sent], which: ColumnElement[bool], most: int) -> list[Sent]:
    """Lease what is due, so that it comes due again if this process dies."""
    due = (
        select(table)
        .where(is_due(table, tx.now), which)
        .order_by(table.due_at, table.id)
        .limit(most)
    )
    claimed = list(tx.db.scalars(due.with_for_update(skip_locked=True)))
    for each in claimed:
        each.attempts += 1
        each.due_at = leases.expiry(tx)
    return claimed


def succeed(tx: Transaction, table: type[Outgoing], row_id: int, **more: object) -> None:
    sent = update(table).where(table.id == row_id)
    tx.db.execute(sent.values(status=MessageStatus.SENT, error=None, **more))


def put_off(tx: Transaction, outgoing: Outgoing | None, failure: Undelivered) -> None:
    if outgoing is None or outgoing.status is not MessageStatus.PENDING:
        return  # It was withdrawn, or its lease ran out and another worker got it through.
    outgoing.error = str(failure)
    if failure.permanent or outgoing.attempts >= MOST_ATTEMPTS:
        outgoing.status = MessageStatus.FAILED
    else:
        doublings = min(outgoing.attempts - 1, 10)
        outgoing.due_at = tx.now + min(FIRST_RETRY * 2**doublings, LONGEST_RETRY)
