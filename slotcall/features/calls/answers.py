"""A patient's answer to a call. Their last one counts."""

from contextlib import nullcontext
from datetime import timedelta
from functools import cache

from sqlalchemy import bindparam, select
from sqlalchemy.orm.attributes import flag_modified

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.language import later
from slotcall.core.audit import log
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.messages.routes import is_reached_at_once
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime, invitees, offers, queries
from slotcall.features.calls.invitees import Invitee
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation
from slotcall.features.calls.picks import KeepingUnclear
from slotcall.features.calls.schemas import BidForm, BidIn, Choice

TOO_LATE = later("The time to answer has ended, so we could not save any change.")
NO_TIMES = later("There are no times for you to choose from at the moment.")

_HOUR = timedelta(hours=1)
_STATUS_UNDER_LOCK = (
    select(Call.status).where(Call.id == bindparam("id")).with_for_update(read=True)
)


class NoOpenCall(Conflict):
    pass


class ChoiceDoesNotFit(Invalid):
    pass


def bid(tx: Transaction, referral_id: int, details: BidIn, seen: str | None = None) -> Invitation:
    """`seen` is the id of the call that a page showed, which may have been left open for long."""
    invitee, invitation = _join(tx, invitees.load(tx, referral_id), seen)
    _require_fit(tx, invitee, invitation.call, details.choices)
    notice_hours = details.notice_hours
    if isinstance(details, BidForm) and details.kept_with:
        notice_hours = _first_notice(tx, invitee, invitation.call, details)
    if details.keep or _may_have_other_bids(invitee):
        _end_bids(tx, invitee.referral, but=invitation)
    if details.keep:
        availability.keep_bid(tx, invitee.referral, details.choices, details.notice_once_kept)
    return _write(tx, invitation, Answer.BID, details.choices, notice_hours)


def decline(tx: Transaction, referral_id: int, seen: str | None = None) -> Invitation:
    invitee, invitation = _join(tx, invitees.load(tx, referral_id), seen)
    if _may_have_other_bids(invitee):
        _end_bids(tx, invitee.referral, but=invitation)
    return _write(tx, invitation, Answer.DECLINED, [])


def withdraw(tx: Transaction, referral_id: int, seen: str | None = None) -> None:
    """A bid that is kept, or is to a rolling call, can be taken back at any time."""
    invitee = invitees.load(tx, referral_id)
    if _may_have_other_bids(invitee):
        return _end_bids(tx, referrals.locked(tx, referral_id))
    _, invitation = _join(tx, invitee, seen)
    if invitation.answer is Answer.BID:
        _write(tx, invitation, Answer.WITHDRAWN, [])
    return None


def withdraw_all(tx: Transaction, referral_id: int) -> None:
    """End every consent to be booked that the patient has given."""
    _end_bids(tx, referrals.locked(tx, referral_id))
    availability.withdraw(tx, referral_id)


def stop_keeping(tx: Transaction, referral_id: int) -> None:
    """A kept bid ends whole, even if its first round is still to come. Any other bid stands."""
    if availability.kept_bid_of(tx, referral := referrals.locked(tx, referral_id)):
        _end_bids(tx, referral)
    availability.withdraw(tx, referral_id)


def for_staff(tx: Transaction, invitee: Invitee) -> Call | None:
    """The call that staff enter an answer for. It is the one that asked the patient last."""
    invitation, department_id = invitee.invitation, invitee.referral.department_id
    if invitation and invitation.call.is_rolling and invitee.rolling_call_id:
        return tx.get(Call, invitee.rolling_call_id)
    return queries.taking_answers(tx, department_id)


def admit(tx: Transaction, referral_id: int) -> Call:
    """Let a patient who phones answer the open call, even if it did not invite them."""
    referral = tx.get(Referral, referral_id)
    department = tx.locked(Department, referral.department_id)
    call = for_staff(tx, invitees.load(tx, referral_id))
    if call is None:
        raise NoOpenCall(f"{department.name} has no offer that is taking answers.")
    _place_in(tx, call, referral)
    return call


def _may_have_other_bids(invitee: Invitee) -> bool:
    return invitee.has_kept_bid or invitee.rolling_call_id is not None


def _end_bids(tx: Transaction, referral: Referral, but: Invitation | None = None) -> None:
    """A round locks its bidders, so it either sees this or is over first."""
    tx.lock(Patient, [referral.patient_id])
    for each in queries.undecided_bids(tx, referral.id):
        if each is not but:
            _write(tx, each, Answer.WITHDRAWN, [])
    availability.forget_bid(tx, referral.id)


def _join(tx: Transaction, invitee: Invitee, seen: str | None) -> tuple[Invitee, Invitation]:
    """Their place in an open call. It cannot close until this answer is in its round."""
    invitation, rolls = invitee.invitation, invitee.rolling_call_id is not None
    if invitee.referral.status is ReferralStatus.WITHDRAWN:
        raise NoOpenCall(NO_TIMES)
    if invitation and not rolls and seen not in (None, str(invitation.call_id)):
        raise NoOpenCall(later("That page was out of date. Please start again."))
    # It is asked first without the lock, so that a late answer does not wait for a round.
    if invitation and invitee.asked_by(tx.now) and _hold_open(tx, invitation.call, rolls):
        return invitee, invitation
    if rolls or invitee.has_availability or invitee.has_kept_bid:
        referral = referrals.locked(tx, invitee.referral.id)
        tx.db.expire_all()  # A round or another answer may have come first.
        find = queries.rolling if rolls else queries.taking_answers
        if call := find(tx, referral.department_id):
            return invitee, _place_in(tx, call, referral)
    raise NoOpenCall(TOO_LATE if invitation else NO_TIMES)


def _hold_open(tx: Transaction, call: Call, may_go_on: bool) -> bool:
    """If it has just closed, let go of it: the department is locked next, and comes first."""
    with tx.db.begin_nested() if may_go_on else nullcontext() as attempt:
        status = tx.db.connection().scalar(_STATUS_UNDER_LOCK, {"id": call.id})
        if attempt and status != CallStatus.OPEN:
            attempt.rollback()
    return status == CallStatus.OPEN


def _place_in(tx: Transaction, call: Call, referral: Referral) -> Invitation:
    """The caller has locked the department."""
    own = queries.invitations(call.id).where(Invitation.referral_id == referral.id)
    if found := tx.db.scalar(own):
        return found
    latest = queries.latest_invitation(tx, referral.id)
    if latest and latest.answer is Answer.NONE and latest.call.is_rolling and call.is_rolling:
        latest.call = call
    else:
        unreached = not is_reached_at_once(referral.patient, tx.settings)
        tx.db.add(latest := Invitation(call=call, referral=referral, unreached=unreached))
    tx.db.flush()
    return latest


def _require_fit(tx: Transaction, invitee: Invitee, call: Call, choices: list[Choice]) -> None:
    referral, offer = invitee.referral, invitees.offer_of(tx, call)
    own = invitees.reach_of(tx, invitee, call)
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

    unfit = [choice for choice in choices if not fits(choice)]
    if call.is_rolling and len(unfit) < len(choices):
        # A page can be hours old. A time that has drawn too near must not lose them the others.
        unfit = [choice for choice in unfit if choice.start >= own.earliest]
    if unfit:
        position = choices.index(unfit[0])
        raise ChoiceDoesNotFit(
            f"Choice {position + 1} does not hold a time that we could give you for your "
            f"{referral.minutes}-minute visit.",
            field=f"choices[{position}]",
        )


def _first_notice(tx: Transaction, invitee: Invitee, call: Call, details: BidForm) -> int:
    """In hours. The page said when its round is, so a free time that was ticked needs no more."""
    offer, own = invitees.offer_of(tx, call), invitees.reach_of(tx, invitee, call)
    applied_at = invitees.applied_by(tx, call, own.rules)
    heard_at = daytime.hearing(tx, call, applied_at)(invitee.referral)
    free = (each for each in details.choices if own.could_use(offer.free, each))
    # An hour less, in case the round is late.
    hours = min(
        [details.notice_once_kept, *((each.start - heard_at) // _HOUR - 1 for each in free)]
    )
    soonest_end = heard_at + hours * _HOUR + own.length
    if all(each.end < soonest_end for each in details.choices):
        raise KeepingUnclear(
            later("All of these times are too soon for that notice."), field="keep"
        )
    return max(0, hours)


def _write(
    tx: Transaction,
    invitation: Invitation,
    answer: Answer,
    choices: list[Choice],
    notice_hours: int | None = None,
) -> Invitation:
    present = invitation.referral.appointment
    written = {
        "answer": answer,
        "choices": [choice.model_dump(mode="json") for choice in choices],
        "notice_hours": notice_hours,
        "answered_at": tx.now,
        "booked_for": present.start if present else None,
        "given_up_before": len(invitation.referral.given_up),
    }
    for name, value in written.items():
        setattr(invitation, name, value)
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
