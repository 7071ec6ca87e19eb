"""Apply a solved round to the calendar, and tell every bidder."""

from slotcall.audit import log
from slotcall.booking import appointments
from slotcall.booking import letters as booking_letters
from slotcall.calls import letters, queries
from slotcall.calls.models import Call, CallStatus, Invitation, Outcome, Round, Verdict
from slotcall.departments.models import Department
from slotcall.departments.records import resources_of
from slotcall.engines.calls import CallResult
from slotcall.patients.models import Patient, Referral
from slotcall.service import Transaction


def lock_everything(tx: Transaction, call_id: int) -> tuple[Call, list[Invitation]]:
    """Stop the calendar, the call and its bidders' other bookings from changing."""
    tx.lock(Department, [tx.get(Call, call_id).department_id])
    call = tx.locked(Call, call_id)
    tx.lock(Patient, queries.bidding_patient_ids(tx, call))
    return call, queries.bids(tx, call)


def apply(tx: Transaction, call: Call, bids: list[Invitation], result: CallResult) -> Round:
    applied = Round(
        call_id=call.id,
        method=result.method,
        score=result.score,
        bound=result.bound,
        proven_optimal=result.proven_optimal,
        seconds=result.seconds,
        applied_at=tx.now,
    )
    tx.db.add(applied)
    tx.db.flush()
    referrals = {str(bid.referral_id): bid.referral for bid in bids}
    outcomes = _place(tx, call, referrals, result) + _leave(tx, referrals, result)
    for outcome in outcomes:
        outcome.round_id = applied.id
    tx.db.add_all(outcomes)
    call.status = CallStatus.APPLIED
    placed = len(result.assignments)
    log.record(tx, "call.applied", call.id, bidders=len(bids), placed=placed, score=result.score)
    return applied


def _place(
    tx: Transaction, call: Call, referrals: dict[str, Referral], result: CallResult
) -> list[Outcome]:
    resources = {str(resource.id): resource for resource in resources_of(tx, call.department)}
    placings = [
        appointments.Placing(referrals[each.patient], resources[each.resource], each.start)
        for each in result.assignments
    ]
    outcomes = []
    placed = appointments.place_all(tx, placings)
    for assignment, (appointment, vacated) in zip(result.assignments, placed, strict=True):
        outcome = Outcome(
            referral_id=appointment.referral_id,
            verdict=Verdict.MOVED if vacated else Verdict.BOOKED,
            choice=assignment.choice,
            to_resource_id=appointment.resource_id,
            to_start=appointment.start,
            to_end=appointment.end,
        )
        if vacated:
            outcome.from_resource_id, outcome.from_start, outcome.from_end = vacated
        outcomes.append(outcome)
        booking_letters.send_placed(tx, appointment, vacated)
    return outcomes


def _leave(tx: Transaction, referrals: dict[str, Referral], result: CallResult) -> list[Outcome]:
    placed = {each.patient for each in result.assignments}
    reasons = {each.patient: Verdict(each.reason) for each in result.unassigned}
    outcomes = []
    for key, referral in referrals.items():
        if key not in placed:
            verdict = reasons.get(key, Verdict.WITHDRAWN)  # Withdrawn ones never reach the engine.
            outcomes.append(Outcome(referral_id=referral.id, verdict=verdict))
            letters.send_unchanged(tx, referral, letters.WHY_NOT_PLACED[verdict])
    return outcomes
