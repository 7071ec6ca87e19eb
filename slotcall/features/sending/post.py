"""Letters by post. They wait until staff print them, and are decided then."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import func, select

from slotcall.common.errors import Conflict, NotFound
from slotcall.core.audit import log
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import IN_THE_POST, addresses_of
from slotcall.core.store.service import Transaction
from slotcall.features.sending import deciding

MOST_IN_A_BATCH, BATCHES_SHOWN = 200, 10

WAITING = select(Message).where(Message.status == MessageStatus.TO_PRINT).order_by(Message.id)


class Batch(NamedTuple):
    number: int
    printed_at: datetime
    letters: int
    timezone: str

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


def print_batch(tx: Transaction) -> int | None:
    """Return its number, or None if every letter turned out to be out of date."""
    if not (found := tx.db.scalars(WAITING.with_for_update(skip_locked=True)).all()):
        raise Conflict("No letters are waiting. Someone may have just printed them.")
    number = (tx.db.scalar(select(func.max(Message.batch))) or 0) + 1
    printed: list[int] = []
    for message in filter(tx.sees, found):
        deciding.decide(tx, message)
        if message.status is MessageStatus.TO_PRINT:
            message.status, message.sent_at, message.batch = MessageStatus.SENT, tx.now, number
            if message.tell_by and message.tell_by > tx.now + IN_THE_POST:
                message.tell_by = None
            printed.append(message.id)
        if len(printed) == MOST_IN_A_BATCH:
            break
    if printed:
        log.record(tx, "letters.printed", number, message_ids=printed)
    return number if printed else None


def in_batch(tx: Transaction, number: int) -> tuple[list[Message], int]:
    """For printing it again: its letters that could still be posted, and how many could not."""
    printed = select(Message).filter_by(batch=number).order_by(Message.patient_id, Message.id)
    if not (letters := tx.db.scalars(printed).all()):
        raise NotFound(f"There is no batch {number}.")
    right = [
        each
        for each in letters
        if each.patient
        and each.recipient.lower() in addresses_of(each.patient, tx.settings)
        and deciding.letter_now(tx, each)
    ]
    return right, len(letters) - len(right)


def latest_batches(tx: Transaction) -> Sequence[Batch]:
    batches = select(
        Message.batch, func.max(Message.sent_at), func.count(), func.max(Message.timezone)
    )
    batches = batches.where(Message.batch.is_not(None)).group_by(Message.batch)
    rows = tx.db.execute(batches.order_by(Message.batch.desc()).limit(BATCHES_SHOWN))
    return [Batch._make(row) for row in rows]
