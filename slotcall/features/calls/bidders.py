"""The answers in hand for a round: those given to its call, and those that stand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from slotcall.core.booking.blocks import merge
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import KeptBid
from slotcall.core.store.service import Transaction
from slotcall.features.calls import daytime, queries, reach, standing
from slotcall.features.calls.models import Call, Invitation
from slotcall.features.calls.reach import Reach
from slotcall.features.calls.rule_models import CallRules
from slotcall.features.calls.schemas import Choice


@dataclass(frozen=True)
class Bidder:
    reach: Reach
    invitation: Invitation | None
    """It holds their bid, if they made one to this call."""
    consents: Sequence[standing.Consent]

    @cached_property
    def answer(self) -> list[Choice]:
        return queries.choices_of(self.invitation) if self.invitation else []

    @cached_property
    def reach_of_answer(self) -> Reach:
        hours = self.invitation and self.invitation.notice_hours
        asked_for = self.invitation and self.invitation.given_up_before
        return self.reach.unasked(asked_for or 0).needing(timedelta(hours=hours or 0))

    @property
    def notice(self) -> timedelta:
        """The most that any of their times needs."""
        own = (each.notice for each in self.consents)
        return max(self.reach.rules.least_notice, self.reach_of_answer.own_notice, *own)

    def could_use(self, days: standing.ByDay) -> bool:
        """To come sooner."""
        answered = (standing.serves(days, self.reach_of_answer, each) for each in self.answer)
        return any(answered) or any(standing.choices(self.consents, self.reach, days))


def of(tx: Transaction, call: Call, rules: CallRules, applied_at: datetime) -> dict[int, Bidder]:
    """By referral, for a round that is applied then."""
    bids = {each.referral_id: each for each in queries.bids(tx, call)}
    sitting_out = queries.sitting_out(tx, call)
    consents = {
        # In its own call's round, a kept bid is the answer.
        number: [each for each in given if not (number in bids and isinstance(each, KeptBid))]
        for number, given in standing.consents(tx, call.department).items()
        if number not in sitting_out
    }
    referrals = {number: each.referral for number, each in bids.items()}
    referrals |= {number: given[0].referral for number, given in consents.items() if given}
    hearing = daytime.hearing(tx, call, applied_at)
    return {
        number: Bidder(own, bids.get(number), consents.get(number, []))
        for number, own in reach.of_all(tx, rules, list(referrals.values()), hearing).items()
    }


def within_reach(call: Call, bidders: Iterable[Bidder], free: Sequence[Block]) -> set[int]:
    """The referrals that could move into the free time, or along a chain that starts there."""
    left, found, in_play = list(bidders), set[int](), list(free)
    while True:
        days = standing.by_day(merge(in_play), call.department)
        if not (able := [each.reach for each in left if each.could_use(days)]):
            return found
        found |= {each.referral.id for each in able}
        left = [each for each in left if each.reach.referral.id not in found]
        in_play += filter(None, (each.present.time_to_pass_on for each in able if each.present))
