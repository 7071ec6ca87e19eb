"""Send the mail and texts that are due: at least once, and to each person in order."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache

import httpx
from sqlalchemy import ColumnElement, Select, bindparam, case, select, update
from sqlalchemy.orm import joinedload, lazyload
from sqlalchemy.orm.attributes import set_committed_value

from slotcall.core.messages import attempts, smtp, twilio
from slotcall.core.messages.attempts import Outage, Undelivered
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients import opt_outs
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Referral
from slotcall.core.store import due
from slotcall.core.store.db import UNAVAILABLE
from slotcall.core.store.service import Service, Transaction
from slotcall.features.sending import deciding

logger = logging.getLogger(__name__)

DECIDED_AT_ONCE = 50
A_MOMENT = timedelta(seconds=1)

Stopping = Callable[[], bool]
Transmit = Callable[[Message, str, datetime], None]

DUE = select(Message.id).where(attempts.is_due(Message, due.BY))

# One that is held for the morning keeps nothing waiting: it is decided again by then.
_EARLIER = (
    select(Message.due_at, Message.error)
    .where(Message.status == MessageStatus.PENDING, Message.is_copy == bindparam("is_copy"))
    .where(Message.id < bindparam("id"), (Message.attempts > 0) | (Message.due_at <= due.NOW))
    .limit(1)
)
_EARLIER_TO_PATIENT = _EARLIER.where(Message.patient_id == bindparam("person"))
_EARLIER_TO_SURGEON = _EARLIER.where(Message.surgeon_id == bindparam("person"))
# A report from Twilio, or a death, can come before the reply to the sending does.
_AS_LEASED = (
    (Message.id == bindparam("leased"))
    & (Message.recipient == bindparam("to"))
    & (Message.status == MessageStatus.PENDING)
)
_SENT = (
    update(Message)
    .where(_AS_LEASED)
    .values(status=MessageStatus.SENT, sent_at=due.NOW, error=None, tell_by=None)
)
_FREE_PATIENT = (
    select(Patient)
    .where(Patient.id == bindparam("id"))
    .with_for_update(key_share=True, skip_locked=True)
    .execution_options(populate_existing=True)
)
_REFERRAL = (
    select(Referral)
    .where(Referral.id == bindparam("id"))
    .options(lazyload(Referral.patient), joinedload(Referral.appointments).lazyload("*"))
)
"""In one query. Left to itself, the message would take two that are slower."""


def send_mail(
    service: Service, stopping: Stopping = lambda: False, connect: smtp.Connect = smtp.connected
) -> None:
    if _anything_due(service, texts=False):
        with smtp.Sender(service.settings, connect) as sender:
            _Run(service, sender.transmit, texts=False).until(stopping)


def send_texts(
    service: Service,
    stopping: Stopping = lambda: False,
    transport: httpx.BaseTransport | None = None,
) -> None:
    def transmit(message: Message, link: str, now: datetime) -> None:
        ends = message.link_needed_until, service.settings.next_quiet(now, message.zone)
        of_use = min((at - now for at in ends if at and at > now), default=timedelta.max)
        twilio.transmit(client, service.settings, message, link, of_use)

    if _anything_due(service, texts=True):
        with twilio.client(service.settings, transport) as client:
            _Run(service, transmit, texts=True).until(stopping)


def note_undelivered(tx: Transaction, message_id: int, number: str | None, code: str) -> None:
    """Twilio took a text, and reports later that it did not arrive. It may say so twice."""
    message = tx.locked(Message, message_id)
    went_there = message.channel is Channel.SMS and number in (None, message.recipient)
    if went_there and message.status in (MessageStatus.PENDING, MessageStatus.SENT):
        if code in twilio.NEVER_LEFT:
            message.status, message.sent_at = MessageStatus.PENDING, None
            attempts.put_off(message, Undelivered(f"Twilio did not get to it ({code})."), tx.now)
        else:
            _note_refusal(tx, message, twilio.Refused(code))


@dataclass
class _Run:
    """Through one channel's queue. After an outage the rest are decided, and not tried."""

    service: Service
    transmit: Transmit
    texts: bool
    sent: int = 0
    outage: tuple[Outage, datetime] | None = None
    deciding: int | None = None

    def until(self, stopping: Stopping) -> None:
        while not stopping() and self._step():
            pass

    def _step(self) -> bool:
        try:
            with self.service.writing() as tx:
                for _ in range(DECIDED_AT_ONCE):
                    self.deciding, by = None, self.outage[1] if self.outage else tx.now
                    if not (message := tx.db.scalar(_next(self.texts), due.at(tx.now, by))):
                        return False
                    self.deciding = message.id
                    if self._is_to_go(tx, message):
                        message.error = None  # So "send all again" leaves it alone.
                        link = _link_for(tx, attempts.lease(tx, message))
                        break
                else:
                    return True
        except Exception as error:
            if isinstance(error, UNAVAILABLE) or self.deciding is None:
                raise
            _give_up(self.service, self.deciding)
            return True
        return self._send(message, link)

    def _is_to_go(self, tx: Transaction, message: Message) -> bool:
        if _waits_its_turn(tx, message):
            return False
        # Under their lock, a correction comes wholly before this or finds the link that it makes.
        patient = message.patient_id and tx.db.scalar(_FREE_PATIENT, {"id": message.patient_id})
        if message.patient_id and not patient:
            message.due_at = tx.now + A_MOMENT
            return False
        if message.referral_id:
            found = tx.db.scalars(_REFERRAL, {"id": message.referral_id}).unique().one()
            set_committed_value(message, "referral", found)
        deciding.decide(tx, message)
        is_text = message.channel is Channel.SMS
        if message.status is not MessageStatus.PENDING or is_text != self.texts:
            return False
        if is_text and (morning := tx.settings.end_of_quiet(tx.now, message.zone)):
            message.due_at = morning
        elif not is_text and tx.settings.smtp_url is None:
            deciding.keep(tx, message)
        elif self.outage:
            attempts.put_off(attempts.lease(tx, message), *self.outage)
        else:
            return True
        return False

    def _send(self, message: Message, link: str) -> bool:
        began = self.service.clock()
        leased = {"leased": message.id, "to": message.recipient}
        try:
            self.transmit(message, link, began)
        except Undelivered as failure:
            logger.warning("Message %d was not taken", message.id)
            with self.service.writing() as tx:
                stored = tx.db.scalar(select(Message).where(_AS_LEASED).with_for_update(), leased)
                if stored and failure.permanent:
                    _note_refusal(tx, stored, failure)
                elif stored:
                    attempts.put_off(stored, failure, tx.now)
                if isinstance(failure, Outage):
                    self.outage = failure, began
                    if self.sent:
                        _pause(tx, message, texts=self.texts)
            return not (self.outage and self.sent)
        with self.service.writing() as tx:
            tx.db.connection().execute(_SENT, leased | {"now": tx.now})
        self.sent += 1
        return True


def _waits_its_turn(tx: Transaction, message: Message) -> bool:
    """Behind an earlier one to the same person, whose trouble is then its own."""
    query = _EARLIER_TO_PATIENT if message.patient_id else _EARLIER_TO_SURGEON
    given = {"person": message.patient_id or message.surgeon_id, "now": tx.now}
    given |= {"id": message.id, "is_copy": message.is_copy}
    if earlier := tx.db.connection().execute(query, given).first():
        message.error = earlier.error
        message.due_at = max(earlier.due_at if earlier.error else tx.now, tx.now + A_MOMENT)
    return earlier is not None


def _pause(tx: Transaction, stopped_at: Message, *, texts: bool) -> None:
    """It took some and then no more, so it limits our rate. Backing off would slow the rest."""
    waiting = select(Message.id).where(
        _by(texts), attempts.is_due(Message, tx.now) | (Message.id == stopped_at.id)
    )
    tx.db.execute(
        update(Message)
        .where(Message.id.in_(waiting.with_for_update(skip_locked=True)))
        .values(
            due_at=tx.now + attempts.FIRST_RETRY, attempts=case((Message.attempts > 0, 1), else_=0)
        )
    )


def _note_refusal(tx: Transaction, message: Message, failure: Undelivered) -> None:
    if isinstance(failure, twilio.Refused) and failure.code == twilio.UNSUBSCRIBED:
        opt_outs.put(tx, message.recipient, stopped=True)
    elif isinstance(failure, twilio.Refused) and failure.code in twilio.LANDLINE:
        opt_outs.note_landline(tx, message.recipient)
    deciding.note_refusal(tx, message, str(failure))


def _give_up(service: Service, message_id: int) -> None:
    """Or a fault in writing one message would hold up all the others."""
    logger.exception("Message %d could not be written", message_id)
    with service.writing() as tx:
        failed = {"status": MessageStatus.FAILED, "error": "Slotcall could not write it. Tell IT."}
        tx.db.execute(update(Message).where(Message.id == message_id).values(failed))


def _link_for(tx: Transaction, message: Message) -> str:
    if message.referral_id is None:
        return ""
    return links.issue(
        tx, message.referral_id, message.link_needed_until, sent_to=message.recipient
    ).url


def _anything_due(service: Service, *, texts: bool) -> bool:
    with service.reading() as tx:
        return tx.db.scalar(_first(texts), due.at(tx.now)) is not None


def _by(texts: bool) -> ColumnElement[bool]:
    """The mail's run also takes a letter that is to be decided afresh."""
    return Message.channel == Channel.SMS if texts else Message.channel != Channel.SMS


@cache
def _first(texts: bool) -> Select[int]:
    return DUE.where(_by(texts)).limit(1)


@cache
def _next(texts: bool) -> Select[Message]:
    in_order = _first(texts).with_only_columns(Message).order_by(Message.due_at, Message.id)
    return in_order.with_for_update(skip_locked=True, of=Message)
