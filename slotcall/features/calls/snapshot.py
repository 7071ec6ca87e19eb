"""A call and its calendar at one moment, as the engine's problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice

from slotcall.core.booking.blocks import merge
from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.engines import calls as engine
from slotcall.engines.calls.problem import MOST_CHOICES, MOST_WAITING_DAYS
from slotcall.features.calls import bidders, lanes, offers, queries, reach, rules, standing
from slotcall.features.calls.bidders import Bidder
from slotcall.features.calls.models import Call, Verdict
from slotcall.features.calls.schemas import Choice


@dataclass(frozen=True)
class Snapshot:
    """The engine knows a referral and a resource by their ids, written as text."""

    problem: engine.CallProblem
    patient_ids: dict[str, int]
    answered: dict[str, int]
    """How many of a bidder's choices are their answer. The rest stand from before."""
    left_out: dict[str, Verdict]
    """Those who answered, but whom the round may not place."""
    irregular: dict[str, Block]
    """Where those bidders are booked whose time cannot be passed on. The engine is not told."""
    notice: dict[str, timedelta]
    """The most that each of them may need."""
    may_swap: bool
    """Not where a master must accept the moves one at a time."""


def take(tx: Transaction, call: Call) -> tuple[Snapshot, dict[str, Referral]]:
    """The snapshot, and the referrals that it names."""
    department, own_rules = call.department, rules.of_call(tx, call)
    everyone = bidders.of(tx, call, own_rules, tx.now)
    referrals = {number: each.reach.referral for number, each in everyone.items()}
    answered = {number: len(each.answer) for number, each in everyone.items() if each.invitation}
    movable = {number: each for number, each in everyone.items() if each.reach.movable}

    method = engine.Method.OPTIMAL if own_rules.strict_priority else call.method
    options = engine.Options(
        method=method,
        aim=engine.Aim.DAYS if call.is_rolling else engine.Aim.SCORE,
        chains=own_rules.chains and method is engine.Method.OPTIMAL,
        strict_priority=own_rules.strict_priority,
        time_limit=tx.settings.round_seconds,
    )
    free = offers.free_now(tx, call, reach.earliest(tx.now, own_rules.least_notice))
    seen_otherwise = None
    if call.is_rolling:
        # Kept bids pile up, and most have nothing to do with the little time that is free.
        concerned = bidders.within_reach(call, movable.values(), free) | answered.keys()
        movable = {number: each for number, each in movable.items() if number in concerned}
        seen_otherwise = queries.back_of_the_queue(tx, department, own_rules.horizon)
    present = (each.reach.present for each in movable.values() if options.chains)
    vacated = filter(None, (each.time_to_pass_on for each in present if each))
    in_play = standing.by_day(merge([*free, *vacated]), department)

    resource_ids = {block.resource_id for blocks in in_play.values() for block in blocks}
    openings = [each for each in free if isinstance(each, OpeningBlock)]
    bids = (
        _as_bid(call, each, in_play, resource_ids, openings, seen_otherwise)
        for each in movable.values()
    )
    engine_bids = [bid for bid in bids if bid.choices]
    spans = (engine.Span(resource=lanes.name_of(b), start=b.start, end=b.end) for b in free)
    snapshot = Snapshot(
        engine.CallProblem(
            slot_minutes=department.slot_minutes,
            free=tuple(spans),
            bids=_displaced_first(engine_bids, referrals, strict=own_rules.strict_priority),
            options=options,
        ),
        patient_ids={str(number): each.patient_id for number, each in referrals.items()},
        answered={str(number): count for number, count in answered.items()},
        left_out={str(n): _why_left_out(referrals[n]) for n in answered if n not in movable},
        irregular={
            str(number): held.block
            for number, each in movable.items()
            if (held := each.reach.present) and held.irregular
        },
        notice={str(number): each.notice for number, each in movable.items()},
        may_swap=not department.writes_back,
    )
    return snapshot, {str(number): each for number, each in referrals.items()}


def _displaced_first(
    bids: list[engine.Bid], referrals: dict[int, Referral], *, strict: bool
) -> tuple[engine.Bid, ...]:
    """They win every tie and, unless priority is strict, count as the most urgent in the round."""
    first = {"waiting_days": MOST_WAITING_DAYS}
    if bids and not strict:
        first["priority"] = max(bid.priority for bid in bids)
    return tuple(
        bid.model_copy(update=first) if referrals[int(bid.patient)].displaced_at else bid
        for bid in bids
    )


def _why_left_out(referral: Referral) -> Verdict:
    if referral.status is ReferralStatus.WITHDRAWN:
        return Verdict.WITHDRAWN
    return Verdict.ON_HOLD if referral.on_hold else Verdict.UNMOVABLE


def _as_bid(
    call: Call,
    bidder: Bidder,
    in_play: standing.ByDay,
    resource_ids: set[int],
    openings: list[OpeningBlock],
    seen_otherwise: datetime | None,
) -> engine.Bid:
    own, invitation, answering = bidder.reach, bidder.invitation, bidder.reach_of_answer
    referral, present = own.referral, own.present
    stated = list(islice(standing.choices(bidder.consents, own, in_play), MOST_CHOICES))
    # Staff may have booked an earlier time since the answer, which makes its choices later ones.
    as_answered = bool(invitation and present and invitation.booked_for == present.start)
    windows = [_as_window(answering, c, openings, may_go_later=as_answered) for c in bidder.answer]
    windows += [_as_window(own, choice, openings, may_go_later=False) for choice in stated]
    busy = (own.unasked() if stated else answering).taken
    if present:
        seen_otherwise = present.start if present.irregular else None
    return engine.Bid(
        patient=str(referral.id),
        priority=referral.priority,
        minutes=referral.minutes,
        after_minutes=referral.after_minutes,
        choices=tuple(windows[:MOST_CHOICES]),
        current=engine.Place(resource=str(present.resource_id), start=present.start)
        if present and not present.irregular
        else None,
        starts_from=max(own.earliest, call.offer_from, referral.opens_at or call.offer_from),
        busy=(
            *(engine.Window(start=other.start, end=other.end) for other in busy),
            *_barred_time(own, windows[:MOST_CHOICES], resource_ids),
            *lanes.barred(referral, windows[:MOST_CHOICES], openings),
        ),
        waiting_days=referral.days_waited(call.closes_at),
        seen_otherwise=seen_otherwise,
    )


def _as_window(
    own: reach.Reach, choice: Choice, openings: list[OpeningBlock], *, may_go_later: bool
) -> engine.Window:
    until = own.usable_until(choice, may_go_later=may_go_later)
    start = max(choice.start, own.earliest) if own.own_notice else choice.start
    return engine.Window(
        start=start,
        # A choice that is of no use stays, too short for any visit, so that the others keep rank.
        end=max(until, start + timedelta(seconds=1)),
        resource=lanes.chosen_by(choice, own.referral, openings),
    )


def _barred_time(
    own: reach.Reach, windows: list[engine.Window], resource_ids: set[int]
) -> Iterator[engine.Window]:
    """What is kept for others, and all the time of the resources that cannot do the visit."""
    after = own.referral.footprint - own.length
    spans = [(each.start, each.end + after) for each in windows]
    barred = merge({slot for span in spans for slot in own.limits.barred.within(*span)})
    if spans and (allowed := own.referral.allowed_ids) is not None:
        starts, ends = zip(*spans, strict=True)
        barred += (Block(each, min(starts), max(ends)) for each in sorted(resource_ids - allowed))
    for block in barred:
        yield engine.Window(start=block.start, end=block.end, resource=str(block.resource_id))
