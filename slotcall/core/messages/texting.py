"""Send the text messages that are due, outside quiet hours and only to those who allow it."""

import logging
from collections.abc import Callable
from datetime import datetime, timedelta

import httpx
from sqlalchemy import select

from slotcall.core.audit import log
from slotcall.core.messages import attempts, delivery, outbox, twilio
from slotcall.core.messages.attempts import Undelivered
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.store.service import Service, Transaction

logger = logging.getLogger(__name__)

STOP_WORDS = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "OPTOUT", "REVOKE"}
START_WORDS = {"START", "UNSTOP", "YES"}

_IS_TEXT = Message.channel == Channel.SMS


def deliver_due(
    service: Service,
    stopping: Callable[[], bool] = lambda: False,
    transport: httpx.BaseTransport | None = None,
) -> None:
    if not delivery.anything_due(service, Channel.SMS):
        return
    if not service.settings.sends_texts:
        delivery.keep(service, Channel.SMS)
        return
    with twilio.client(service.settings, transport) as client:
        while not stopping() and _send_next(service, client):
            pass


def note_failure(tx: Transaction, message_id: int, failure: twilio.Refused) -> None:
    """Twilio said so at once, or reported it later. After an opt-out, mail takes over if it can."""
    message = tx.locked(Message, message_id)
    if message.channel is not Channel.SMS or message.status is MessageStatus.DROPPED:
        return
    message.status, message.error = MessageStatus.FAILED, str(failure)
    if failure.code == twilio.UNSUBSCRIBED and message.patient:
        _set_opt_out(tx, message.patient, opted_out=True)
        outbox.reroute(tx, message)


def note_reply(tx: Transaction, number: str, text: str) -> None:
    word = text.strip(" .!\r\n").upper()
    if word in STOP_WORDS | START_WORDS:
        texted = select(Message.patient_id).where(_IS_TEXT, Message.recipient == number)
        for patient in tx.db.scalars(
            select(Patient).where(Patient.id.in_(texted)).order_by(Patient.id)
        ):
            _set_opt_out(tx, patient, opted_out=word in STOP_WORDS)


def _set_opt_out(tx: Transaction, patient: Patient, *, opted_out: bool) -> None:
    if patient.sms_opted_out != opted_out:
        patient.sms_opted_out = opted_out
        log.record(tx, "patient.changed", patient.id, fields=["sms_opted_out"])


def _send_next(service: Service, client: httpx.Client) -> bool:
    with service.writing() as tx:
        claimed = attempts.claim(tx, Message, _IS_TEXT, 1)
        if not claimed or _held_back(tx, claimed[0]):
            return bool(claimed)
        message = claimed[0]
        text = (message.sms or "").replace(message.link_mark, delivery.link_for(tx, message))
    try:
        twilio.transmit(client, service.settings, message.recipient, text, message.id)
    except twilio.Refused as refusal:
        with service.writing() as tx:
            note_failure(tx, message.id, refusal)
    except Undelivered as failure:
        logger.warning("Text messages are waiting. %s", failure)
        with service.writing() as tx:
            attempts.put_off(tx, tx.locked(Message, message.id), failure)
        delivery.put_off_all(service, Channel.SMS, failure)
        return False
    else:
        with service.writing() as tx:
            # A report of failure can come before this does.
            if tx.locked(Message, message.id).status is not MessageStatus.FAILED:
                attempts.succeed(tx, Message, message.id, sent_at=tx.now)
    return True


def _held_back(tx: Transaction, message: Message) -> bool:
    if message.patient and message.patient.sms_opted_out:
        note_failure(tx, message.id, twilio.Refused(twilio.UNSUBSCRIBED))
        return True
    if morning := _end_of_quiet(tx, message):
        message.due_at, message.attempts = morning, message.attempts - 1
        return True
    return delivery.drop_if_late(tx, message, "reminder", "invitation")


def _end_of_quiet(tx: Transaction, message: Message) -> datetime | None:
    local = tx.now.astimezone(message.zone)
    last, now = tx.settings.sms_quiet_until, local.time()
    if not tx.settings.texts_wait_at(now):
        return None
    return datetime.combine(local.date() + timedelta(days=now >= last), last, message.zone)
