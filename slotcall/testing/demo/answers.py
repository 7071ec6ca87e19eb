"""Made-up answers to the demo's call. Three of them form a chain."""

import random
from datetime import date, timedelta

from slotcall.common.clock import PartOfDay
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.core.store.service import Transaction
from slotcall.features.calls import answers, invitees, offers, queries
from slotcall.features.calls.models import Call
from slotcall.features.calls.schemas import BidIn, Choice

BIDS, DECLINES, STANDING = 22, 4, 3
CHAIN_PRIORITY = 5


def answer_some(tx: Transaction, call: Call, guest: Referral, draw: random.Random) -> None:
    invited = [each.referral for each in tx.db.scalars(queries.invitations(call.id))]
    others = [referral for referral in invited if referral is not guest and referral.patient.email]
    chain = _answer_in_a_chain(tx, call, others)
    # Anyone else who left one of the chain's days could be followed in its place.
    days = set(map(_day_of, chain)) - {None}
    others = [each for each in others if each not in chain and _day_of(each) not in days]
    # Whoever has no appointment yet is the likeliest to answer.
    others.sort(key=lambda referral: draw.random() * (1 if referral.appointment else 0.1))
    for referral in others[:BIDS]:
        times = free_times(tx, call, referral)
        choices = draw.sample(times, min(len(times), draw.randint(1, 3)))
        answers.bid(tx, referral.id, BidIn(choices=choices))
    for referral in others[BIDS : BIDS + DECLINES]:
        answers.decline(tx, referral.id)
    late = [each for each in others[BIDS + DECLINES :] if _is_booked_after(call, each, weeks=3)]
    for referral in late[:STANDING]:
        availability.state(tx, referral.id, _some_mornings(call, draw))


def _answer_in_a_chain(tx: Transaction, call: Call, others: list[Referral]) -> list[Referral]:
    """The first takes any free time. Each of the others names the half-day of the one before."""
    short = [referral for referral in others if referral.size == 1]
    chain = [next(each for each in short if _is_booked_after(call, each, n)) for n in (2, 4)]
    chain.append(next(each for each in short if each.appointment is None))
    choices = free_times(tx, call, chain[0])
    for referral in chain:
        referral.priority = CHAIN_PRIORITY
        answers.bid(tx, referral.id, BidIn(choices=choices))
        if held := referral.appointment:
            half_days = offers.half_days_of(tx, call)
            choices = [each for each in half_days if each.overlaps(held.start, held.end)]
    return chain


def _day_of(referral: Referral) -> date | None:
    return referral.department.today(referral.appointment.start) if referral.appointment else None


def _is_booked_after(call: Call, referral: Referral, weeks: int) -> bool:
    present = referral.appointment
    return present is not None and present.start > call.opened_at + timedelta(weeks=weeks)


def free_times(tx: Transaction, call: Call, referral: Referral) -> list[Choice]:
    own = invitees.reach_of(tx, invitees.load(tx, referral.id), call)
    return offers.times_for(offers.free_now(tx, call), own)


def _some_mornings(call: Call, draw: random.Random) -> AvailabilityIn:
    today = call.department.today(call.opened_at)
    return AvailabilityIn(
        weekdays=draw.sample(range(5), 3),
        times_of_day=[PartOfDay.MORNING],
        first_day=today,
        last_day=today + timedelta(weeks=6),
        notice_hours=48,
    )
