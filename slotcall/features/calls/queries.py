"""How a call stands."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache

from sqlalchemy import Select, exists, func, select, union_all
from sqlalchemy.orm import aliased, joinedload, lazyload, selectinload
from sqlalchemy.orm.interfaces import ORMOption

from slotcall.common.clock import start_of_day
from slotcall.core.booking.blocks import free_blocks
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    KeptBid,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import (
    UNDER_WAY,
    Answer,
    Call,
    CallStatus,
    Invitation,
    Outcome,
    Round,
)
from slotcall.features.calls.schemas import Choice

_STILL_WANTED = aliased(Referral)
IS_UNREACHED = Invitation.unreached & exists().where(
    _STILL_WANTED.id == Invitation.referral_id,
    _STILL_WANTED.status != ReferralStatus.WITHDRAWN,
    ~_STILL_WANTED.on_hold,
)
"""No message could carry the invitation. Nobody is phoned for a visit that has ended or is held."""
WAS_IN_TOUCH = (
    ~Invitation.unreached | Invitation.answered_at.is_not(None) | Invitation.phoned_at.is_not(None)
)
"""Someone who was to be phoned, and never was, has not been asked."""
WAS_ASKED = Invitation.asked_at.is_not(None) & WAS_IN_TOUCH
OPEN_ROLLING = (
    select(Call).where(Call.status == CallStatus.OPEN, Call.is_rolling).order_by(Call.department_id)
)
BEHIND_THE_BOOKED = timedelta(weeks=2)

_UNDECIDED = (
    select(Invitation).join(Call).where(Call.status.in_(UNDER_WAY), Invitation.answer == Answer.BID)
)

_LONGEST_BLOCK = timedelta(weeks=1)
"""That is shown whole."""


def under_way(tx: Transaction, department_id: int) -> Call | None:
    """Other than a rolling call."""
    own = select(Call).where(Call.department_id == department_id, ~Call.is_rolling)
    return tx.db.scalar(own.where(Call.status.in_(UNDER_WAY)))


def rolling(
    tx: Transaction, department_id: int, status: CallStatus = CallStatus.OPEN
) -> Call | None:
    own = select(Call).where(Call.department_id == department_id, Call.is_rolling)
    return tx.db.scalar(own.where(Call.status == status))


def taking_answers(tx: Transaction, department_id: int) -> Call | None:
    call = under_way(tx, department_id)
    return call if call and call.takes_answers(tx.now) else rolling(tx, department_id)


def invitations(call_id: int) -> Select[Invitation]:
    return select(Invitation).where(Invitation.call_id == call_id)


def asked_by_rolling_calls(department_id: int) -> Select[Invitation]:
    """The latest first."""
    own = select(Invitation).join(Call).where(Call.department_id == department_id, Call.is_rolling)
    asked = own.where(Invitation.asked_at.is_not(None))
    return asked.order_by(Invitation.asked_at.desc(), Invitation.id.desc())


def bids(tx: Transaction, call: Call) -> list[Invitation]:
    answered = invitations(call.id).where(Invitation.answer == Answer.BID)
    found = tx.db.scalars(answered.order_by(Invitation.id).options(_with_referrals()))
    return [each for each in found if not each.is_overtaken]


def _with_referrals() -> ORMOption:
    """They share a department and a few resources, whose rows need not come with each."""
    visits = selectinload(Referral.appointments).options(
        lazyload(Appointment.referral), lazyload(Appointment.resource)
    )
    shared = lazyload(Referral.department), lazyload(Referral.visit_type)
    return joinedload(Invitation.referral).options(visits, *shared)


def bidding_patient_ids(tx: Transaction, call: Call) -> list[int]:
    patients = select(Referral.patient_id).join(Invitation)
    return list(
        tx.db.scalars(
            patients.where(Invitation.call_id == call.id, Invitation.answer == Answer.BID)
        )
    )


def choices_of(answer: Invitation | KeptBid) -> list[Choice]:
    return [_choice(**stored) for stored in answer.choices]


@lru_cache(maxsize=4096)
def _choice(**stored: object) -> Choice:
    """Many patients choose the same times."""
    return Choice.model_validate(stored)


def undecided_bids(tx: Transaction, referral_id: int) -> list[Invitation]:
    return list(tx.db.scalars(_UNDECIDED.where(Invitation.referral_id == referral_id)))


def sitting_out(tx: Transaction, call: Call) -> set[int]:
    """The referrals that declined it, or whose answer waits for another call's round."""
    declined = invitations(call.id).where(Invitation.answer == Answer.DECLINED)
    elsewhere = _UNDECIDED.where(Call.department_id == call.department_id, Call.id != call.id)
    both = (each.with_only_columns(Invitation.referral_id) for each in (declined, elsewhere))
    return set(tx.db.scalars(union_all(*both)))


def back_of_the_queue(tx: Transaction, department: Department, horizon: timedelta) -> datetime:
    """When someone on the waiting list is taken to be seen, if no call helps them.

    That is behind nine in ten of those who are booked, as the last few are often follow-ups.
    """
    booked = (
        select(Appointment)
        .join(Resource)
        .where(Resource.department_id == department.id, Appointment.start > tx.now)
        .where(Appointment.status == AppointmentStatus.BOOKED)
    )
    latest_first = booked.with_only_columns(Appointment.start).order_by(Appointment.start.desc())
    tenth_last = latest_first.offset(tx.count(booked) // 10).limit(1)
    last = max(tx.db.scalar(tenth_last) or tx.now, tx.now + horizon)
    return start_of_day(department.today(last) + BEHIND_THE_BOOKED, department.zone)


def unreached(call_id: int) -> Select[Invitation]:
    return invitations(call_id).where(IS_UNREACHED)


def latest_invitation(tx: Transaction, referral_id: int) -> Invitation | None:
    own = select(Invitation).where(Invitation.referral_id == referral_id)
    return tx.db.scalar(own.order_by(Invitation.id.desc()).limit(1))


def answer_counts(tx: Transaction, call: Call) -> dict[Answer, int]:
    counts = select(Invitation.answer, func.count()).where(Invitation.call_id == call.id)
    return dict.fromkeys(Answer, 0) | dict(tx.db.execute(counts.group_by(Invitation.answer)).all())


def round_of(tx: Transaction, call: Call) -> Round | None:
    return tx.db.scalar(select(Round).where(Round.call_id == call.id))


def replayable(call_id: int) -> Select[Round]:
    return select(Round).where(Round.call_id == call_id, Round.input.is_not(None))


def outcomes(call_id: int) -> Select[Outcome]:
    return select(Outcome).join(Round).where(Round.call_id == call_id)


def outcome_of(tx: Transaction, invitation: Invitation) -> Outcome | None:
    own = outcomes(invitation.call_id).where(Outcome.referral_id == invitation.referral_id)
    return tx.db.scalar(own)


def outcomes_that_placed(
    tx: Transaction, appointments: Sequence[Appointment]
) -> dict[int, Outcome]:
    """By appointment id, for those that still stand where a round put them."""
    placings = select(Outcome).where(
        Outcome.referral_id.in_([each.referral_id for each in appointments]),
        Outcome.to_start.is_not(None),
    )
    found = {(each.referral_id, each.placed_at): each for each in tx.db.scalars(placings)}
    places = {each.id: (each.referral_id, each.block) for each in appointments}
    return {number: found[place] for number, place in places.items() if place in found}


def chains(tx: Transaction, shown: Sequence[Outcome]) -> dict[int, list[Referral]]:
    """By outcome id, the referrals whose vacated time it was given."""
    given = aliased(Outcome)
    pairs = select(Outcome, given.id).join(given, given.round_id == Outcome.round_id)
    links = pairs.where(
        given.id.in_([each.id for each in shown]),
        given.id != Outcome.id,
        given.to_resource_id == Outcome.from_resource_id,
        given.to_start < Outcome.from_end,
        Outcome.from_start < given.to_end,
    )
    found: dict[int, list[Referral]] = defaultdict(list)
    for earlier, outcome_id in tx.db.execute(links):
        found[outcome_id].append(earlier.referral)
    return found


def vacated_blocks(tx: Transaction, call: Call) -> list[Block]:
    """The blocks, as they are now, that hold time which the call's round vacated."""
    moves = outcomes(call.id).where(Outcome.from_start.is_not(None))
    places = moves.with_only_columns(Outcome.from_resource_id, Outcome.from_start, Outcome.from_end)
    vacated = [Block._make(row) for row in tx.db.execute(places)]
    if not vacated:
        return []
    since, until = min(each.start for each in vacated), max(each.end for each in vacated)
    blocks = free_blocks(tx, call.department_id, since - _LONGEST_BLOCK, until + _LONGEST_BLOCK)
    return [block for block in blocks if any(map(block.overlaps, vacated))]
