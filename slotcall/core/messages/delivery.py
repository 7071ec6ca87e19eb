"""Send the mail that is due: at least once, and always under the same Message-ID."""

import logging
import smtplib
from collections.abc import Callable
from contextlib import AbstractContextManager

from sqlalchemy import select, update

from slotcall.core.messages import attempts, smtp
from slotcall.core.messages.attempts import Undelivered
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import Channel
from slotcall.core.referrals import links
from slotcall.core.store import due
from slotcall.core.store.service import Service, Transaction

logger = logging.getLogger(__name__)

MESSAGES_PER_CONNECTION = 100

_IS_MAIL = Message.channel == Channel.EMAIL

DUE = select(Message.id).where(attempts.is_due(Message, due.BY))

Connect = Callable[[str, str], AbstractContextManager[smtplib.SMTP]]


def deliver_due(
    service: Service,
    stopping: Callable[[], bool] = lambda: False,
    connect: Connect = smtp.connected,
) -> None:
    settings = service.settings
    while not stopping() and anything_due(service, Channel.EMAIL):
        if settings.smtp_url is None:
            keep(service, Channel.EMAIL)
            return
        try:
            with connect(settings.smtp_url, settings.mail_domain) as server:
                for _ in range(MESSAGES_PER_CONNECTION):
                    if stopping() or not _send_next(service, server):
                        break
        except Undelivered as failure:
            logger.warning("Mail is waiting. %s", failure)
            put_off_all(service, Channel.EMAIL, failure)


def anything_due(service: Service, channel: Channel) -> bool:
    with service.reading() as tx:
        first = DUE.where(Message.channel == channel).limit(1)
        return tx.db.scalar(first, due.at(tx.now)) is not None


def keep(service: Service, channel: Channel) -> None:
    with service.writing() as tx:
        ripe = update(Message).where(attempts.is_due(Message, tx.now), Message.channel == channel)
        tx.db.execute(ripe.values(status=MessageStatus.KEPT))


def put_off_all(service: Service, channel: Channel, failure: Undelivered) -> None:
    with service.writing() as tx:
        for message in attempts.claim(tx, Message, Message.channel == channel, 1000):
            attempts.put_off(tx, message, failure)


def link_for(tx: Transaction, message: Message) -> str:
    about = message.referral_id
    return links.issue(tx, about, message.link_needed_until).url if about else ""


def drop_if_late(tx: Transaction, message: Message, *kinds: str) -> bool:
    if message.kind in kinds and message.link_needed_until <= tx.now:
        message.status = MessageStatus.DROPPED
    return message.status is MessageStatus.DROPPED


def _send_next(service: Service, server: smtplib.SMTP) -> bool:
    """Send one message, and say whether to go on with this connection."""
    with service.writing() as tx:
        claimed = attempts.claim(tx, Message, _IS_MAIL, 1)
        if not claimed or drop_if_late(tx, claimed[0], "reminder"):
            return bool(claimed)
        message, link = claimed[0], link_for(tx, claimed[0])
    try:
        smtp.transmit(server, service.settings, message, link)
    except Undelivered as failure:
        logger.warning("Message %d was not accepted", message.id)
        with service.writing() as tx:
            attempts.put_off(tx, tx.locked(Message, message.id), failure)
        return False
    with service.writing() as tx:
        attempts.succeed(tx, Message, message.id, sent_at=tx.now)
    return True
