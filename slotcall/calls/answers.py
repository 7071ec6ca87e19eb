"""A patient's answer to a call. The last one before the close counts."""

from functools import cache, partial

from slotcall.audit import log
from slotcall.booking.appointments import other_appointments
from slotcall.calls import offers, queries
from slotcall.calls.models import Answer, Call, Invitation
from slotcall.calls.schemas import BidIn, Choice
from slotcall.errors import Conflict, Invalid
from slotcall.patients.models import ReferralStatus
from slotcall.service import Transaction

TOO_LATE = "The time to answer has ended, so we could not save any change."


class NoOpenCall(Conflict):
    pass


class ChoiceDoesNotFit(Invalid):
    pass


def bid(tx: Transaction, referral_id: int, details: BidIn) -> None:
    invitation = _lock_out_closing(tx, referral_id)
    _require_fit(tx, invitation, details.choices)
    _write(tx, invitation, Answer.BID, details.choices)


def decline(tx: Transaction, referral_id: int) -> None:
    _write(tx, _lock_out_closing(tx, referral_id), Answer.DECLINED, [])


def withdraw(tx: Transaction, referral_id: int) -> None:
    invitation = _lock_out_closing(tx, referral_id)
    if invitation.answer is Answer.BID:
        _write(tx, invitation, Answer.WITHDRAWN, [])


def choices_of(invitation: Invitation) -> list[Choice]:
    return [Choice.model_validate(choice) for choice in invitation.choices]


def _lock_out_closing(tx: Transaction, referral_id: int) -> Invitation:
    """Closing waits for this shared lock, so an answer that is accepted is in the round."""
    invitation = queries.latest_invitation(tx, referral_id)
    if invitation is None or invitation.referral.status is ReferralStatus.WITHDRAWN:
        raise NoOpenCall("There are no times for you to choose from at the moment.")
    _require_open(tx, invitation.call)  # A late answer should not wait for a round's lock.
    tx.lock(Call, [invitation.call_id], shared=True)
    # Two taps at once must leave one whole answer, not parts of each.
    invitation = tx.locked(Invitation, invitation.id)
    _require_open(tx, tx.get(Call, invitation.call_id, fresh=True))
    return invitation


def _require_open(tx: Transaction, call: Call) -> None:
    if not call.takes_answers(tx.now):
        raise NoOpenCall(TOO_LATE)


def _require_fit(tx: Transaction, invitation: Invitation, choices: list[Choice]) -> None:
    referral = invitation.referral
    busy = other_appointments(tx, [referral])[referral.id]
    # A time taken since the call opened is still accepted: it may come free again.
    offered = offers.as_opened(tx, invitation.call)
    free_now = cache(lambda: offers.free_now(tx, invitation.call))
    for position, choice in enumerate(choices):
        fits = partial(offers.holds_a_visit, choice, referral=referral, busy=busy)
        if not (fits(offered) or fits(free_now())):
            earlier = " before your present appointment" if referral.appointment else ""
            raise ChoiceDoesNotFit(
                f"Choice {position + 1} does not hold an offered time{earlier} that fits your "
                f"{referral.minutes}-minute visit and your other appointments.",
                field=f"choices[{position}]",
            )


def _write(tx: Transaction, invitation: Invitation, answer: Answer, choices: list[Choice]) -> None:
    invitation.answer = answer
    invitation.choices = [choice.model_dump(mode="json") for choice in choices]
    invitation.answered_at = tx.now
    log.record(
        tx,
        "call.answered",
        invitation.call_id,
        referral_id=invitation.referral_id,
        answer=answer,
        choices=invitation.choices,
    )
