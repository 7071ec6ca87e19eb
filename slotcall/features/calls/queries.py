"""How a call stands."""

from collections import defaultdict
from collections.abc import Sequence

from sqlalchemy import Select, exists, func, select
from sqlalchemy.orm import aliased

from slotcall.core.booking.blocks import free_blocks
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import UNDER_WAY, Answer, Call, Invitation, Outcome, Round

_STILL_WANTED = aliased(Referral)
IS_UNREACHED = Invitation.unreached & exists().where(
    _STILL_WANTED.id == Invitation.referral_id,
    _STILL_WANTED.status != ReferralStatus.WITHDRAWN,
    ~_STILL_WANTED.on_hold,
)
"""No message could carry the invitation. Nobody is phoned for a visit that has ended or is held."""


def under_way(tx: Transaction, department_id: int) -> Call | None:
    return tx.db.scalar(
        select(Call).where(Call.department_id == department_id, Call.status.in_(UNDER_WAY))
    )


def invitations(call_id: int) -> Select[Invitation]:
    return select(Invitation).where(Invitation.call_id == call_id)


def bids(tx: Transaction, call: Call) -> list[Invitation]:
    answered = invitations(call.id).where(Invitation.answer == Answer.BID)
    return list(tx.db.scalars(answered.order_by(Invitation.id)))


def bidding_patient_ids(tx: Transaction, call: Call) -> list[int]:
    patients = select(Referral.patient_id).join(Invitation)
    return list(
        tx.db.scalars(
            patients.where(Invitation.call_id == call.id, Invitation.answer == Answer.BID)
        )
    )


def declined_ids(tx: Transaction, call: Call) -> set[int]:
    declined = invitations(call.id).where(Invitation.answer == Answer.DECLINED)
    return set(tx.db.scalars(declined.with_only_columns(Invitation.referral_id)))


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
    blocks = free_blocks(tx, call.department_id)
    return [block for block in blocks if any(map(block.overlaps, vacated))]
