"""How a rolling department stands just now, for its staff."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Literal, NamedTuple

from slotcall.core.booking.blocks import slots_in
from slotcall.core.departments.models import Block, Department
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction
from slotcall.features.calls import (
    chains,
    invitees,
    offers,
    phoning,
    queries,
    rolling,
    rules,
    standing,
)
from slotcall.features.calls.models import Call, CallStatus, Invitation, Round

LATELY = timedelta(weeks=1)
MOST_BLOCKS, MOST_ASKED, MOST_CHAINS = 12, 12, 8


class Free(NamedTuple):
    block: Block
    state: Literal["too_near", "answered", "asking"]


class Live(NamedTuple):
    call: Call | None
    """None if the department has stopped rolling."""
    in_a_round: Call | None
    other: Call | None
    free: list[Free]
    """The soonest few."""
    free_blocks: int
    free_slots: int
    answers_in_hand: int
    asked: int
    placed: int
    latest_asked: Sequence[Invitation]
    to_ask: Sequence[Invitation]
    chains: list[chains.Chain]


def of(tx: Transaction, department: Department) -> Live:
    call, own = queries.rolling(tx, department.id), Call.department_id == department.id
    blocks = offers.free_now(tx, call, tx.now) if call else []
    asked = queries.asked_by_rolling_calls(department.id).where(
        Invitation.asked_at > tx.now - LATELY
    )
    return Live(
        call=call,
        in_a_round=queries.rolling(tx, department.id, CallStatus.CLOSED),
        other=queries.under_way(tx, department.id),
        free=_with_states(tx, call, blocks[:MOST_BLOCKS]) if call else [],
        free_blocks=len(blocks),
        free_slots=slots_in(blocks, department),
        answers_in_hand=_answers_in_hand(tx, call) if call else 0,
        asked=tx.count(asked),
        placed=tx.count(chains.placings(department.id).where(Round.applied_at > tx.now - LATELY)),
        latest_asked=tx.db.scalars(asked.limit(MOST_ASKED)).all(),
        to_ask=tx.db.scalars(phoning.to_ask(tx).where(own)).all(),
        chains=chains.latest(tx, department.id, MOST_CHAINS),
    )


def _with_states(tx: Transaction, call: Call, blocks: list[Block]) -> list[Free]:
    own_rules = rules.of_call(tx, call)
    applied_at = invitees.applied_by(tx, call, own_rules)
    last_end = applied_at + own_rules.least_notice + call.department.slot
    unclaimed = rolling.unclaimed(tx, call, blocks, applied_at)
    return [
        Free(
            each,
            "too_near" if each.end < last_end else "asking" if each in unclaimed else "answered",
        )
        for each in blocks
    ]


def _answers_in_hand(tx: Transaction, call: Call) -> int:
    kept = standing.referrals(tx, call.department).with_only_columns(Referral.id)
    return len({each.referral_id for each in queries.bids(tx, call)}.union(tx.db.scalars(kept)))
