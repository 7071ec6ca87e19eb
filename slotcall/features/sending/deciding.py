"""Whether a message is still true, what it now says, and where it now goes."""

from collections.abc import Callable
from datetime import timedelta

from sqlalchemy import select

from slotcall.common.language import Language, speaking
from slotcall.core.booking import letters as booking
from slotcall.core.messages import outbox
from slotcall.core.messages.letter import Letter
from slotcall.core.messages.models import Mention, Message, MessageStatus
from slotcall.core.referrals.models import Appointment, Referral, WriteBack
from slotcall.core.store import due
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.calls import inviting
from slotcall.features.calls import letters as calls
from slotcall.features.clinic_day import letters as clinic_day
from slotcall.features.combinations import requests
from slotcall.features.sending import unheard
from slotcall.features.theatre import letters as theatre

TOO_LATE = "The time of the visit passed before the message could go."
OLD_ONES_KEEP_FOR = timedelta(days=3)

_WAITS = Referral.write_back == WriteBack.WAITING
_MENTIONED = select(Mention.id).join(Appointment, Appointment.uid == Mention.uid).join(Referral)
NO_LONGER_HELD = select(Message.id).where(
    Message.status == MessageStatus.HELD,
    ~due.any_row(Referral, Referral.id == Message.referral_id, _WAITS),
    ~_MENTIONED.where(Mention.message_id == Message.id, _WAITS).exists(),
)

_ABOUT_A_REFERRAL: dict[str, Callable[[Transaction, Referral, Json], Letter | None]] = {
    "invitation": calls.invitation_now,
    "not_placed": calls.unchanged_now,
    "still_waiting": calls.still_waiting_now,
    "choose": requests.choose_now,
    "reminder": booking.reminder_now,
    "not_cancelled": booking.not_cancelled_now,
    "reinstated": booking.reinstated_now,
    "left": booking.left_now,
}


def decide(tx: Transaction, message: Message) -> None:
    """Afterwards its status says what is to be done with it."""
    if outbox.awaits_master(tx, message):
        message.status = MessageStatus.HELD
        return
    with speaking(language_of(message)):
        letter = letter_now(tx, message)
        is_true = letter is not None or (message.about is None and _old_one_holds(tx, message))
        if is_true:
            outbox.address(tx, message, letter)
        else:
            outbox.drop(message)
    if letter and letter.news and letter.news[0].stands and message.link_needed_until <= tx.now:
        message.status, message.error = MessageStatus.FAILED, TOO_LATE
    if message.kind == "invitation":
        inviting.note_delivery(tx, message, was_true=is_true)


def release(tx: Transaction, message_id: int) -> None:
    """The master has answered about all that it concerns."""
    message = tx.locked(Message, message_id)
    if message.status is MessageStatus.HELD:
        message.due_at = max(message.due_at, tx.now)
        decide(tx, message)


def keep(tx: Transaction, message: Message) -> None:
    """There is no mail server, so it will never go."""
    message.status = MessageStatus.KEPT
    if message.kind == "invitation":
        inviting.note_delivery(tx, message, was_true=True)


def note_refusal(tx: Transaction, message: Message, cause: str) -> None:
    """Its address did not take it, so it goes by the next way, or to staff."""
    message.refusals = [*message.refusals, {"address": message.recipient, "cause": cause}]
    message.due_at, message.sent_at, message.batch = tx.now, None, None
    decide(tx, message)


def letter_now(tx: Transaction, message: Message) -> Letter | None:
    """None if it is no longer true, or is too old to be written afresh."""
    about, referral = message.about, message.referral
    if about is None or (message.patient and message.patient.deceased):
        return None
    if message.kind in unheard.KINDS:
        news = unheard.of(tx, [message])[message.id]
        writer = booking if referral else theatre if "theatre_day_id" in about else clinic_day
        return writer.news_now(tx, message, news) if news else None
    if referral is None:
        return theatre.times_now(tx, message, about)
    return _ABOUT_A_REFERRAL[message.kind](tx, referral, about)


def language_of(message: Message) -> Language:
    return message.patient.language if message.patient else Language.ENGLISH


def _old_one_holds(tx: Transaction, message: Message) -> bool:
    """One from before schema 0011 has only its words, and the time that its link was for."""
    until, referral = message.link_needed_until, message.referral
    if message.kind in ("booked", "moved", "changed", "reminder"):
        present = referral.appointment if referral else None
        return present is not None and until in (present.start, present.end) and until > tx.now
    if message.kind != "invitation":
        until = max(until, message.created_at + OLD_ONES_KEEP_FOR)
    later = select(Message.id).filter_by(
        patient_id=message.patient_id,
        surgeon_id=message.surgeon_id,
        referral_id=message.referral_id,
        status=MessageStatus.SENT,
    )
    return until > tx.now and not tx.db.scalar(later.where(Message.id > message.id).limit(1))
