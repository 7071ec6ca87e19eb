"""A patient's answer to a call. The last one before the close counts."""

from functools import cache

from slotcall.audit import log
from slotcall.calls import offers, queries, reach, rules
from slotcall.calls.models import Answer, Call, Invitation
from slotcall.calls.schemas import BidIn, Choice
from slotcall.departments.models import Department
from slotcall.departments.records import resources_of
from slotcall.errors import Conflict, Invalid
from slotcall.language import later
from slotcall.messages.routes import route_to
from slotcall.patients.models import Referral, ReferralStatus
from slotcall.service import Transaction

TOO_LATE = later("The time to answer has ended, so we could not save any change.")


class NoOpenCall(Conflict):
    pass


class ChoiceDoesNotFit(Invalid):
    pass


def bid(tx: Transaction, referral_id: int, details: BidIn) -> Invitation:
    invitation = _lock_out_closing(tx, referral_id)
    _require_fit(tx, invitation, details.choices)
    return _write(tx, invitation, Answer.BID, details.choices)


def decline(tx: Transaction, referral_id: int) -> Invitation:
    return _write(tx, _lock_out_closing(tx, referral_id), Answer.DECLINED, [])


def withdraw(tx: Transaction, referral_id: int) -> None:
    invitation = _lock_out_closing(tx, referral_id)
    if invitation.answer is Answer.BID:
        _write(tx, invitation, Answer.WITHDRAWN, [])


def admit(tx: Transaction, referral_id: int) -> Call:
    """Let a patient who phones answer the open call, even if it did not invite them."""
    referral = tx.get(Referral, referral_id)
    department = tx.locked(Department, referral.department_id)
    call = queries.under_way(tx, department.id)
    if call is None or not call.takes_answers(tx.now):
        raise NoOpenCall(f"{department.name} has no call that is taking answers.")
    invitation = queries.latest_invitation(tx, referral_id)
    if invitation is None or invitation.call_id != call.id:
        unreached = route_to(referral.patient, tx.settings) is None
        tx.db.add(Invitation(call_id=call.id, referral_id=referral_id, unreached=unreached))
    return call


def choices_of(invitation: Invitation) -> list[Choice]:
    return [Choice.model_validate(choice) for choice in invitation.choices]


def _lock_out_closing(tx: Transaction, referral_id: int) -> Invitation:
    """Closing waits for this shared lock, so an answer that is accepted is in the round."""
    invitation = queries.latest_invitation(tx, referral_id)
    if invitation is None or invitation.referral.status is ReferralStatus.WITHDRAWN:
        raise NoOpenCall(later("There are no times for you to choose from at the moment."))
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
    referral, call = invitation.referral, invitation.call
    own = reach.of(tx, rules.of(tx, call.department_id), referral)
    # A time taken since the call opened is still accepted: it may come free again.
    offered = offers.as_opened(tx, call)
    free_now = cache(lambda: offers.free_now(tx, call))
    resource_ids = cache(lambda: {each.id for each in resources_of(tx, call.department)})

    def fits(choice: Choice) -> bool:
        if own.could_use(offered, choice) or own.could_use(free_now(), choice):
            return True
        known = choice.resource_id is None or choice.resource_id in resource_ids()
        return known and offers.could_come_free(call, own, choice)

    for position, choice in enumerate(choices):
        if not fits(choice):
            raise ChoiceDoesNotFit(
                f"Choice {position + 1} does not hold a time that we could give you for your "
                f"{referral.minutes}-minute visit.",
                field=f"choices[{position}]",
            )


def _write(
    tx: Transaction, invitation: Invitation, answer: Answer, choices: list[Choice]
) -> Invitation:
    invitation.answer = answer
    invitation.choices = [choice.model_dump(mode="json") for choice in choices]
    invitation.answered_at = tx.now
    present = invitation.referral.appointment
    invitation.booked_for = present.start if present else None
    log.record(
        tx,
        "call.answered",
        invitation.call_id,
        referral_id=invitation.referral_id,
        answer=answer,
        choices=invitation.choices,
    )
    return invitation
