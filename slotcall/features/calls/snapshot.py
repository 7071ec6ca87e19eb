"""A call and its calendar at one moment, as the engine's problem."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice

from slotcall.core.booking.blocks import merge
from slotcall.core.departments.models import Block
from slotcall.core.referrals.availability import in_force
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.engines import calls as engine
from slotcall.engines.calls.problem import MOST_CHOICES, MOST_WAITING_DAYS
from slotcall.features.calls import answers, offers, queries, reach, rules, standing
from slotcall.features.calls.models import Call, Invitation, Verdict
from slotcall.features.calls.schemas import Choice


@dataclass(frozen=True)
class Snapshot:
    """The engine knows a referral and a resource by their ids, written as text."""

    problem: engine.CallProblem
    patient_ids: dict[str, int]
    answered: dict[str, int]
    """How many of a bidder's choices are their answer. The rest are standing availability."""
    left_out: dict[str, Verdict]
    """Those who answered, but whom the round may not place."""


def take(tx: Transaction, call: Call) -> tuple[Snapshot, dict[str, Referral]]:
    """The snapshot, and the referrals that it names."""
    department, own_rules = call.department, rules.of(tx, call.department_id)
    bids = {each.referral_id: each for each in queries.bids(tx, call)}
    declined = queries.declined_ids(tx, call)
    stated = {
        each.referral_id: each
        for each in tx.db.scalars(in_force(tx, department))
        if each.referral_id not in declined
    }
    referrals = {number: each.referral for number, each in bids.items()}
    referrals |= {number: each.referral for number, each in stated.items()}
    reaches = reach.of_all(tx, own_rules, list(referrals.values()))
    movable = {number: each for number, each in reaches.items() if each.movable}

    method = engine.Method.OPTIMAL if own_rules.strict_priority else call.method
    options = engine.Options(
        method=method,
        chains=own_rules.chains and method is engine.Method.OPTIMAL,
        strict_priority=own_rules.strict_priority,
        time_limit=tx.settings.round_seconds,
    )
    free = offers.free_now(tx, call, reach.earliest(tx, own_rules.least_notice))
    present = (each.referral.appointment for each in movable.values() if options.chains)
    in_play = standing.by_day(merge([*free, *(each.block for each in present if each)]), department)

    resource_ids = {block.resource_id for blocks in in_play.values() for block in blocks}
    engine_bids = []
    for number, each in movable.items():
        unasked = standing.choices(tx, stated[number], each, in_play) if number in stated else ()
        bid = _as_bid(
            call, each, bids.get(number), list(islice(unasked, MOST_CHOICES)), resource_ids
        )
        if bid.choices:
            engine_bids.append(bid)
    spans = (engine.Span(resource=str(b.resource_id), start=b.start, end=b.end) for b in free)
    snapshot = Snapshot(
        engine.CallProblem(
            slot_minutes=department.slot_minutes,
            free=tuple(spans),
            bids=_displaced_first(engine_bids, referrals, strict=own_rules.strict_priority),
            options=options,
        ),
        patient_ids={str(number): each.patient_id for number, each in referrals.items()},
        answered={str(number): len(each.choices) for number, each in bids.items()},
        left_out={str(n): _why_left_out(referrals[n]) for n in bids if n not in movable},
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
    own: reach.Reach,
    invitation: Invitation | None,
    stated: list[Choice],
    resource_ids: set[int],
) -> engine.Bid:
    referral, present = own.referral, own.referral.appointment
    answer = answers.choices_of(invitation) if invitation else []
    # Staff may have booked an earlier time since the answer, which makes its choices later ones.
    as_answered = bool(invitation and present and invitation.booked_for == present.start)
    windows = [_as_window(own, choice, may_go_later=as_answered) for choice in answer]
    windows += [_as_window(own, choice, may_go_later=False) for choice in stated]
    asked_for = invitation.given_up_before if invitation and not stated else None
    busy = own.unasked(asked_for or 0).taken
    return engine.Bid(
        patient=str(referral.id),
        priority=referral.priority,
        minutes=referral.minutes,
        after_minutes=referral.after_minutes,
        choices=tuple(windows[:MOST_CHOICES]),
        current=engine.Place(resource=str(present.resource_id), start=present.start)
        if present
        else None,
        starts_from=max(own.earliest, call.offer_from, referral.opens_at or call.offer_from),
        busy=(
            *(engine.Window(start=other.start, end=other.end) for other in busy),
            *_barred_time(own, windows[:MOST_CHOICES], resource_ids),
        ),
        waiting_days=referral.days_waited(call.closes_at),
    )


def _as_window(own: reach.Reach, choice: Choice, *, may_go_later: bool) -> engine.Window:
    until = own.usable_until(choice, may_go_later=may_go_later)
    return engine.Window(
        start=choice.start,
        # A choice that is of no use stays, too short for any visit, so that the others keep rank.
        end=max(until, choice.start + timedelta(seconds=1)),
        resource=str(choice.resource_id) if choice.resource_id else None,
    )


def _barred_time(
    own: reach.Reach, windows: list[engine.Window], resource_ids: set[int]
) -> Iterator[engine.Window]:
    """What is kept for others, and all the time of the resources that cannot do the visit."""
    after = own.referral.footprint - own.length
    spans = [(each.start, each.end + after) for each in windows]
    barred = merge({slot for span in spans for slot in own.limits.barred.within(*span)})
    if spans:
        starts, ends = zip(*spans, strict=True)
        unsuitable = sorted(each for each in resource_ids if not own.referral.suits(each))
        barred += (Block(each, min(starts), max(ends)) for each in unsuitable)
    for block in barred:
        yield engine.Window(start=block.start, end=block.end, resource=str(block.resource_id))
