"""A patient's answer to a call. The last one before the close counts."""

from functools import cache

from sqlalchemy import bindparam, select
from sqlalchemy.orm.attributes import flag_modified

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.language import later
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.messages.routes import route_to
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls import invitees, offers, queries
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation
from slotcall.features.calls.schemas import BidIn, Choice

TOO_LATE = later("The time to answer has ended, so we could not save any change.")

_STATUS_UNDER_LOCK = (
    select(Call.status).where(Call.id == bindparam("id")).with_for_update(read=True)
)


class NoOpenCall(Conflict):
    pass


class ChoiceDoesNotFit(Invalid):
    pass


def bid(tx: Transaction, referral_id: int, details: BidIn, seen: str | None = None) -> Invitation:
    """`seen` is the id of the call that a page showed, which may have been left open for long."""
    invitee, invitation = _lock_out_closing(tx, referral_id, seen)
    _require_fit(tx, invitee, invitation.call, details.choices)
    return _write(tx, invitation, Answer.BID, details.choices)


def decline(tx: Transaction, referral_id: int, seen: str | None = None) -> Invitation:
    return _write(tx, _lock_out_closing(tx, referral_id, seen)[1], Answer.DECLINED, [])


def withdraw(tx: Transaction, referral_id: int, seen: str | None = None) -> None:
    _, invitation = _lock_out_closing(tx, referral_id, seen)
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


def _lock_out_closing(
    tx: Transaction, referral_id: int, seen: str | None
) -> tuple[invitees.Invitee, Invitation]:
    """Closing waits for this shared lock, so an answer that is accepted is in the round."""
    invitee = invitees.load(tx, referral_id)
    invitation = invitee.invitation
    if invitation is None or invitee.referral.status is ReferralStatus.WITHDRAWN:
        raise NoOpenCall(later("There are no times for you to choose from at the moment."))
    if seen not in (None, str(invitation.call_id)):
        raise NoOpenCall(later("That page was out of date. Please start again."))
    # It is asked first without the lock, so that a late answer does not wait for a round.
    if not invitation.call.takes_answers(tx.now) or (
        tx.db.connection().scalar(_STATUS_UNDER_LOCK, {"id": invitation.call_id}) != CallStatus.OPEN
    ):
        raise NoOpenCall(TOO_LATE)
    return invitee, invitation


def _require_fit(
    tx: Transaction, invitee: invitees.Invitee, call: Call, choices: list[Choice]
) -> None:
    referral, offer = invitee.referral, invitees.offer_of(tx, call)
    own = invitees.reach_of(tx, invitee, offer)
    half_days = offers.suited(tx, offer.half_days, own)
    free_now = cache(lambda: offers.free_now(tx, call))
    resource_ids = cache(lambda: {each.id for each in resources_of(tx, call.department)})

    def fits(choice: Choice) -> bool:
        named = choice.resource_id
        return (named is None or (named in resource_ids() and referral.suits(named))) and (
            # A time taken since the call opened is still accepted: it may come free again.
            own.could_use(offer.as_opened, choice)
            or offers.could_come_free(half_days, own, choice)
            or own.could_use(free_now(), choice)
        )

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
    invitation.given_up_before = len(invitation.referral.given_up)
    for name in ("answer", "choices", "answered_at", "booked_for", "given_up_before"):
        flag_modified(invitation, name)  # Two taps at once must leave one whole answer.
    log.record(
        tx,
        "call.answered",
        invitation.call_id,
        referral_id=invitation.referral_id,
        answer=answer,
        choices=invitation.choices,
    )
    return invitation
