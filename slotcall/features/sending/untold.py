"""Patients who could not be told of a booking, a move or a cancellation, until staff tell them."""

from datetime import timedelta

from sqlalchemy import Select, select

from slotcall.core.audit import log
from slotcall.core.messages.letter import Online
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import IN_THE_POST
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.features.sending import deciding, unheard

PATIENCE = timedelta(hours=1)
"""With a mail server or Twilio that does not take a message."""
_IS_TRUE_OF_THE_LIST = due.any_row(
    Referral,
    Referral.id == Message.referral_id,
    ((Message.kind == "left") & (Referral.status == ReferralStatus.WITHDRAWN))
    | ((Message.kind == "reinstated") & (Referral.status == ReferralStatus.WAITING)),
)


def listed(tx: Transaction) -> Select[Message]:
    """The most pressing first."""
    is_on_its_way = (Message.status == MessageStatus.PENDING) & (
        Message.error.is_(None) | (Message.created_at > tx.now - PATIENCE)
    )
    post_will_do = (Message.status == MessageStatus.TO_PRINT) & (
        Message.tell_by > tx.now + IN_THE_POST
    )
    return (
        select(Message)
        .where(Message.tell_by.is_not(None), ~is_on_its_way, ~post_will_do)
        .where(Message.status != MessageStatus.HELD)
        .where(unheard.HAS_NEWS | _IS_TRUE_OF_THE_LIST)
        .order_by(Message.tell_by, Message.id)
    )


def may_come_in_vain(tx: Transaction, patient_id: int) -> bool:
    """They have yet to hear that a visit which is still ahead is cancelled."""
    unheard_of = select(Message).filter_by(patient_id=patient_id, kind="cancelled")
    return tx.count(unheard_of.where(Message.tell_by > tx.now, unheard.HAS_NEWS)) > 0


def script(tx: Transaction, message: Message) -> list[str]:
    """What to say to them as things now stand, in English and with nothing left to a link."""
    letter = deciding.letter_now(tx, message)
    return [each for each in letter.paragraphs if not isinstance(each, Online)] if letter else []


def note_told(tx: Transaction, message_id: int) -> Message:
    """A message that can still go does, so that they have it in writing."""
    message = tx.locked(Message, message_id)
    if message.told_at is None:
        message.told_at, message.told_by, message.tell_by = tx.now, tx.actor.name, None
        log.record(tx, "message.told", message.id, patient_id=message.patient_id)
    return message
