"""Claiming and retrying: what mail, text messages and webhooks have in common."""

from datetime import datetime, timedelta
from typing import TypeVar

from sqlalchemy import ColumnElement, select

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
    due = (
        select(table)
        .where(is_due(table, tx.now), which)
        .order_by(table.due_at, table.id)
        .limit(most)
    )
    return [lease(tx, each) for each in tx.db.scalars(due.with_for_update(skip_locked=True)).all()]


def lease(tx: Transaction, outgoing: Sent) -> Sent:
    """It comes due again if this process dies."""
    outgoing.attempts += 1
    outgoing.due_at = leases.expiry(tx)
    return outgoing


def put_off(outgoing: Outgoing, failure: Undelivered, since: datetime) -> None:
    if outgoing.status is not MessageStatus.PENDING:
        return  # It was withdrawn, or its lease ran out and another worker got it through.
    outgoing.error = str(failure)
    if failure.permanent or outgoing.attempts >= MOST_ATTEMPTS:
        outgoing.status = MessageStatus.FAILED
    else:
        doublings = min(outgoing.attempts - 1, 10)
        outgoing.due_at = since + min(FIRST_RETRY * 2**doublings, LONGEST_RETRY)
