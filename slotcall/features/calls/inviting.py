"""Invite patients to a call. At night, a triggered call leaves the asking until the morning."""

from collections.abc import Iterable

from sqlalchemy import bindparam, select, update

from slotcall.core.departments.models import Department
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import is_reached_at_once
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime, letters, offers, queries, reach, rules
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation, Trigger

DUE = select(Call.id).where(Call.status == CallStatus.OPEN, Call.asks_at <= due.BY)

_CARRIED = update(Invitation).where(
    Invitation.call_id == bindparam("call"), Invitation.referral_id == bindparam("referral")
)
_NOTE_MISSED = _CARRIED.where(Invitation.unreached != bindparam("missed")).values(
    unreached=bindparam("missed")
)
_NOTE_UNASKED = _CARRIED.where(Invitation.answer == Answer.NONE, ~Invitation.unreached).values(
    asked_at=None
)
_AT_ANY_HOUR = Trigger.CANCELLATION, Trigger.RELEASE, Trigger.ROUND
"""Staff choose the hour of other calls, and waves go only by day."""


def invite(tx: Transaction, call: Call, invited: Iterable[Referral]) -> None:
    """They can answer from now on, even if they are asked later."""
    day = daytime.of(tx, call.department)
    if call.trigger in _AT_ANY_HOUR and not day.holds(tx.now):
        call.asks_at = day.next_morning(tx.now)
    for referral in invited:
        invitation = Invitation(call_id=call.id, referral_id=referral.id)
        _note_how_they_stand(tx, invitation, referral)
        if call.asks_at is None:
            _ask(tx, call, invitation, referral)
        tx.db.add(invitation)


def ask_if_due(tx: Transaction, call_id: int) -> None:
    """Only those who have still not answered, and could still use what is free."""
    tx.lock(Department, [tx.get(Call, call_id).department_id])
    call = tx.locked(Call, call_id)
    if not tx.db.scalar(DUE.where(Call.id == call.id), due.at(tx.now)):
        return
    call.asks_at = None
    weekly = availability.in_force(tx, call.department).with_only_columns(Referral.id)
    silent = queries.invitations(call.id).filter_by(answer=Answer.NONE).order_by(Invitation.id)
    waiting = tx.db.scalars(silent.where(Invitation.referral_id.not_in(weekly))).all()
    reaches = reach.of_all(tx, rules.of_call(tx, call), [each.referral for each in waiting])
    free = offers.free_now(tx, call)
    for each in waiting:
        if reaches[each.referral_id].unasked().could_use(free):
            _note_how_they_stand(tx, each, each.referral)
            _ask(tx, call, each, each.referral)


def note_delivery(tx: Transaction, message: Message, *, was_true: bool) -> None:
    """Whom an invitation misses is phoned. One that never went does not count as their turn."""
    if not (message.about and message.referral_id) or message.is_copy:
        return
    given = {"call": message.about["call_id"], "referral": message.referral_id}
    if was_true:
        given["missed"] = message.status is not MessageStatus.PENDING
    tx.db.connection().execute(_NOTE_MISSED if was_true else _NOTE_UNASKED, given)


def _note_how_they_stand(tx: Transaction, invitation: Invitation, referral: Referral) -> None:
    present = referral.appointment
    invitation.unreached = not is_reached_at_once(referral.patient, tx.settings)
    invitation.booked_for = present.start if present else None


def _ask(tx: Transaction, call: Call, invitation: Invitation, referral: Referral) -> None:
    invitation.asked_at = tx.now
    invitation.unreached = not letters.send_invitation(tx, call, referral)
