"""Send a message again: after it failed, after it came back, or after an address is corrected."""

from sqlalchemy import ColumnElement, select

from slotcall.common.errors import Conflict
from slotcall.common.language import speaking
from slotcall.core.audit import log
from slotcall.core.booking import letters
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.referrals import links
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls.letters import still_waiting_now
from slotcall.features.sending import deciding, unheard

FAILED = select(Message).where(Message.status == MessageStatus.FAILED, Message.told_at.is_(None))
DELAYED = select(Message).where(Message.status == MessageStatus.PENDING, Message.error.is_not(None))
_ASKING = "invitation", "choose"


class CannotResend(Conflict):
    pass


def resend(tx: Transaction, message_id: int) -> Message:
    """Follow it with `require_queued` after committing, so that an outdated one stays dropped."""
    message = tx.locked(Message, message_id)
    if message.status not in (MessageStatus.FAILED, MessageStatus.UNREACHED):
        raise CannotResend(
            f"Only a failed message can be sent again; this one is {message.status}."
        )
    _start_afresh(tx, message)
    deciding.decide(tx, message)
    if message.error or (message.channel is Channel.NONE and message.tell_by):
        raise CannotResend(message.error or outbox.NO_WAY)
    log.record(tx, "message.resent", message.id)
    return message


def require_queued(message: Message) -> None:
    if message.status is MessageStatus.DROPPED:
        raise CannotResend("Things have changed since, so this is no longer true. It was not sent.")


def resend_all(tx: Transaction, *only: ColumnElement[bool]) -> int:
    """Those that failed, and those that wait for their next try. Sending drops the outdated."""
    found = [
        each
        for query in (FAILED, DELAYED)
        for each in tx.db.scalars(query.where(*only).with_for_update(skip_locked=True)).all()
        if tx.sees(each)
    ]
    for message in found:
        _start_afresh(tx, message)
        message.status = MessageStatus.PENDING
    if found:
        log.record(tx, "message.all_resent", 0, count=len(found))
    return len(found)


def note_returned(tx: Transaction, message_id: int) -> Message:
    """Only staff see a bounce in the sender's mailbox, or a letter that is returned."""
    message = tx.locked(Message, message_id)
    if message.status is not MessageStatus.SENT:
        raise Conflict(f"Only a sent message can come back; this one is {message.status}.")
    deciding.note_refusal(tx, message, "It came back undelivered.")
    log.record(tx, "message.returned", message.id)
    return message


def follow_correction(tx: Transaction, patient: Patient, had: set[str]) -> None:
    """An address that they no longer have may have been a stranger's. The caller locks them."""
    theirs = Message.patient_id == patient.id
    idle = Message.status.in_([MessageStatus.TO_PRINT, MessageStatus.UNREACHED])
    untold = Message.told_at.is_(None) | (Message.status == MessageStatus.TO_PRINT)
    for message in tx.db.scalars(
        select(Message).where(theirs, idle, untold).with_for_update()
    ).all():
        message.due_at = tx.now
        deciding.decide(tx, message)
    has = addresses_of(patient, tx.settings)
    if had - has:
        unlinked_ids = links.revoke_sent_elsewhere(tx, patient.id, has)
        sent = select(Message).where(theirs, Message.status == MessageStatus.SENT)
        matters = (Message.link_needed_until > tx.now) | Message.kind.in_(_ASKING)
        of_use = tx.db.scalars(sent.where(matters).order_by(Message.id))
        with speaking(patient.language):
            _repeat(tx, [each for each in of_use.all() if each.recipient.lower() not in has])
            for referral_id in sorted(unlinked_ids):
                _link_to_kept_times(tx, referral_id)


def _repeat(tx: Transaction, astray: list[Message]) -> None:
    """What is still true, in order. An appointment that this leaves with no link is told afresh."""
    unlinked = {each.referral_id: each for each in astray if not each.is_copy}
    for message in astray:
        letter = deciding.letter_now(tx, message)
        if letter and (letter.news or letter.kind in _ASKING):
            outbox.follow_up(tx, message, letter)
    for referral_id, message in unlinked.items():
        waiting = select(Message).filter_by(referral_id=referral_id, is_copy=False)
        if not tx.count(waiting.where(Message.tell_by.is_not(None), unheard.HAS_NEWS)):
            letters.send_afresh(tx, message)


def _link_to_kept_times(tx: Transaction, referral_id: int) -> None:
    own = select(Message).filter_by(referral_id=referral_id, is_copy=False)
    last = tx.db.scalar(own.order_by(Message.id.desc()).limit(1))
    letter = still_waiting_now(tx, tx.get(Referral, referral_id), {})
    if letter and last and last.status is not MessageStatus.PENDING:  # Or that one brings a link.
        outbox.follow_up(tx, last, letter)


def _start_afresh(tx: Transaction, message: Message) -> None:
    message.refusals, message.error, message.attempts, message.due_at = [], None, 0, tx.now
