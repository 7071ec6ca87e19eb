"""Apply a solved round to the calendar, and tell every bidder."""

from sqlalchemy import select

from slotcall.common.errors import NotFound
from slotcall.core.audit import log
from slotcall.core.booking import conflicts
from slotcall.core.booking import letters as booking_letters
from slotcall.core.booking.models import Cause
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.departments.models import Block, Department
from slotcall.core.departments.records import resources_of
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.calls import lanes, letters, queries, standing
from slotcall.features.calls.models import Answer, Call, CallStatus, Outcome, Round, Verdict
from slotcall.features.calls.snapshot import Snapshot
from slotcall.features.calls.solving import Solved


def lock_everything(tx: Transaction, call_id: int) -> Call:
    """Stop the calendar, the call and its bidders' other bookings from changing."""
    tx.lock(Department, [tx.get(Call, call_id).department_id])
    call = tx.locked(Call, call_id)
    stated = standing.referrals(tx, call.department).with_only_columns(Referral.patient_id)
    tx.lock(Patient, [*queries.bidding_patient_ids(tx, call), *tx.db.scalars(stated)])
    return call


def outcomes_of(snapshot: Snapshot, solved: Solved) -> list[Outcome]:
    """What a result means for each bidder. Nothing is stored yet."""
    bids = {bid.patient: bid for bid in solved.problem.bids}
    outcomes = {}
    for each in solved.result.assignments:
        span = solved.problem.held_by(bids[each.patient])
        held = Block(int(span.resource), span.start, span.end) if span else None
        held = held or snapshot.irregular.get(each.patient)
        unasked = each.choice > snapshot.answered.get(each.patient, 0)
        outcomes[each.patient] = Outcome(
            verdict=Verdict.MOVED if held else Verdict.BOOKED,
            choice=None if unasked else each.choice,
            standing=unasked,
            from_resource_id=held and held.resource_id,
            from_start=held and held.start,
            from_end=held and held.end,
            to_resource_id=lanes.resource_id(each.resource),
            to_start=each.start,
            to_end=each.end,
        )
    for left in solved.result.unassigned:
        unasked = left.patient not in snapshot.answered
        outcomes[left.patient] = Outcome(
            verdict=Verdict(left.reason), lost_to=left.lost_to, standing=unasked
        )
    # An earlier version's proposal does not say who was left out.
    unexplained = {key: Verdict.UNMOVABLE for key in snapshot.answered if key not in outcomes}
    for key, verdict in (unexplained | solved.left_out | snapshot.left_out).items():
        outcomes[key] = Outcome(verdict=verdict, standing=False)
    for key, outcome in outcomes.items():
        outcome.referral_id = int(key)
    return list(outcomes.values())


def apply(
    tx: Transaction, call: Call, snapshot: Snapshot, referrals: dict[str, Referral], solved: Solved
) -> Round:
    result = solved.result
    applied = Round(
        call_id=call.id,
        method=result.method,
        score=result.score,
        bound=result.bound,
        proven_optimal=result.proven_optimal,
        seconds=result.seconds,
        applied_at=tx.now,
        input=solved.problem.model_dump(mode="json", exclude_none=True),
    )
    tx.db.add(applied)
    tx.db.flush()
    bids = queries.invitations(call.id).filter_by(answer=Answer.BID)
    for each in tx.db.scalars(bids).all() if call.is_rolling else ():
        if each.is_overtaken:
            each.answer = Answer.WITHDRAWN
    _place(letters.by_day(tx, call), call, snapshot, referrals, solved)
    outcomes = outcomes_of(snapshot, solved)
    kept = availability.kept_referral_ids(tx, call.department)
    for outcome in outcomes:
        outcome.standing |= outcome.referral_id in kept
    # What stands takes part in every round, and would get a letter from each.
    why = {
        referrals[str(each.referral_id)]: each.verdict
        for each in outcomes
        if not each.placed_at and not each.standing
    }
    written_to = letters.send_unchanged(tx, call, why)
    for outcome in outcomes:
        referral = referrals[str(outcome.referral_id)]
        outcome.round_id, outcome.told = applied.id, referral.id in written_to
        if outcome.placed_at:
            outcome.given_up_before, outcome.told = len(referral.given_up), True
    tx.db.add_all(outcomes)
    call.status = CallStatus.APPLIED
    counts = {"bidders": len(outcomes), "placed": len(result.assignments)}
    log.record(tx, "call.applied", call.id, **counts, score=result.score)
    return applied


def take_back(tx: Transaction, referral_id: int, place: Block) -> bool:
    """Their last round has not placed them there after all. Say whether it had."""
    outcome = _last_outcome(tx, referral_id)
    if not (outcome and outcome.placed_at and outcome.placed_at[:2] == place[:2]):
        return False
    outcome.verdict, outcome.told = Verdict.UNDONE, False
    _note_places(outcome, None, None)
    return True


def give_back(tx: Transaction, referral_id: int, left: Block | None, place: Block) -> None:
    """What was taken back goes ahead."""
    if (outcome := _last_outcome(tx, referral_id)) and outcome.verdict is Verdict.UNDONE:
        outcome.verdict, outcome.told = Verdict.MOVED if left else Verdict.BOOKED, True
        _note_places(outcome, left, place)


def _last_outcome(tx: Transaction, referral_id: int) -> Outcome | None:
    """Of those that gave them a time."""
    won = Outcome.verdict.in_([Verdict.BOOKED, Verdict.MOVED, Verdict.UNDONE])
    own = select(Outcome).filter_by(referral_id=referral_id).where(won)
    return tx.db.scalar(own.order_by(Outcome.id.desc()).limit(1))


def _note_places(outcome: Outcome, left: Block | None, place: Block | None) -> None:
    outcome.from_resource_id, outcome.from_start, outcome.from_end = left or (None, None, None)
    outcome.to_resource_id, outcome.to_start, outcome.to_end = place or (None, None, None)


def input_of(tx: Transaction, call_id: int) -> Json:
    """The round's problem as a call file. It names referrals and resources by id alone."""
    stored = tx.db.scalar(select(Round.input).where(Round.call_id == tx.get(Call, call_id).id))
    if stored is None:
        raise NotFound(f"Offer {call_id} has no stored input to replay.")
    return stored


def _place(
    tx: Transaction, call: Call, snapshot: Snapshot, referrals: dict[str, Referral], solved: Solved
) -> None:
    resources = {resource.id: resource for resource in resources_of(tx, call.department)}
    placings = [
        Placing(
            referrals[each.patient],
            resources[lanes.resource_id(each.resource)],
            each.start,
            notice=snapshot.notice[each.patient],
        )
        for each in solved.result.assignments
    ]
    # A step at a time for all of them, since each query first writes whatever is pending.
    placed = place_all(tx, placings, Cause.ROUND)
    for vacated in filter(None, (each.vacated for each in placed)):
        conflicts.give_time_after(tx, vacated)
    for each in placed:
        each.appointment.moves_by_calls += each.vacated is not None
        booking_letters.send_placed(tx, [each])
