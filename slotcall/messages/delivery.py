"""Send what is due in the outbox: at least once, and always under the same Message-ID."""

import logging
import smtplib
from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import ColumnElement, select, update

from slotcall.jobs import leases
from slotcall.messages import smtp
from slotcall.messages.models import Message, MessageStatus
from slotcall.patients import links
from slotcall.service import Service, Transaction

logger = logging.getLogger(__name__)

FIRST_RETRY = timedelta(seconds=5)
LONGEST_RETRY = timedelta(minutes=15)
MOST_ATTEMPTS = 300  # About three days.
MESSAGES_PER_CONNECTION = 100


def deliver_due(service: Service, stopping: Callable[[], bool] = lambda: False) -> None:
    settings = service.settings
    while not stopping() and _anything_due(service):
        if settings.smtp_url is None:
            with service.writing() as tx:
                tx.db.execute(update(Message).where(_is_due(tx)).values(status=MessageStatus.KEPT))
            return
        try:
            with smtp.connected(settings.smtp_url, settings.mail_domain) as server:
                for _ in range(MESSAGES_PER_CONNECTION):
                    if stopping() or not _send_next(service, server):
                        break
        except smtp.Undelivered as failure:
            logger.warning("Mail is waiting. %s", failure)
            _put_off_all(service, failure)


def _is_due(tx: Transaction) -> ColumnElement[bool]:
    return (Message.status == MessageStatus.PENDING) & (Message.due_at <= tx.now)


def _anything_due(service: Service) -> bool:
    with service.reading() as tx:
        return tx.db.scalar(select(Message.id).where(_is_due(tx)).limit(1)) is not None


def _claim(tx: Transaction, most: int) -> list[Message]:
    """Lease due messages, so that they come due again if this process dies."""
    due = select(Message).where(_is_due(tx)).order_by(Message.due_at, Message.id).limit(most)
    messages = list(tx.db.scalars(due.with_for_update(skip_locked=True)))
    for message in messages:
        message.attempts += 1
        message.due_at = leases.expiry(tx)
    return messages


def _send_next(service: Service, server: smtplib.SMTP) -> bool:
    """Send one message, and say whether to go on with this connection."""
    with service.writing() as tx:
        claimed = _claim(tx, 1)
        if not claimed:
            return False
        message = claimed[0]
        about = message.referral_id
        link = links.issue(tx, about, message.link_needed_until).url if about else ""
    try:
        smtp.transmit(server, service.settings, message, link)
    except smtp.Undelivered as failure:
        logger.warning("Message %d was not accepted", message.id)
        with service.writing() as tx:
            _put_off(tx, tx.locked(Message, message.id), failure)
        return False
    with service.writing() as tx:
        sent = update(Message).where(Message.id == message.id)
        tx.db.execute(sent.values(status=MessageStatus.SENT, sent_at=tx.now, error=None))
    return True


def _put_off_all(service: Service, failure: smtp.Undelivered) -> None:
    with service.writing() as tx:
        for message in _claim(tx, 1000):
            _put_off(tx, message, failure)


def _put_off(tx: Transaction, message: Message, failure: smtp.Undelivered) -> None:
    if message.status is not MessageStatus.PENDING:
        return  # Its lease ran out, and another worker got it through.
    message.error = str(failure)
    if failure.permanent or message.attempts >= MOST_ATTEMPTS:
        message.status = MessageStatus.FAILED
    else:
        doublings = min(message.attempts - 1, 10)
        message.due_at = tx.now + min(FIRST_RETRY * 2**doublings, LONGEST_RETRY)
