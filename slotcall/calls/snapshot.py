"""A call and its calendar at one moment, as the engine's problem."""

from dataclasses import dataclass
from itertools import combinations, groupby

from slotcall.booking.appointments import other_appointments
from slotcall.booking.models import Appointment
from slotcall.calls import answers, offers
from slotcall.calls.models import Call, Invitation
from slotcall.engines import calls as engine
from slotcall.patients.models import ReferralStatus
from slotcall.service import Transaction


@dataclass(frozen=True)
class Snapshot:
    """The engine knows a referral and a resource by their ids, written as text."""

    problem: engine.CallProblem
    options: engine.Options
    patient_ids: dict[str, int]

    def solve(self) -> engine.CallResult:
        """Solve so that a patient with two referrals is never put in two places at once."""
        problem = self.problem
        result = engine.solve(problem, self.options)
        while kept_clear := self._clashes(result):
            bids = tuple(
                bid.model_copy(update={"busy": (*bid.busy, kept_clear[bid.patient])})
                if bid.patient in kept_clear
                else bid
                for bid in problem.bids
            )
            problem = problem.model_copy(update={"bids": bids})
            result = engine.solve(problem, self.options)
        return result

    def _clashes(self, result: engine.CallResult) -> dict[str, engine.Window]:
        """For the less urgent visit of each overlapping pair, the time of the other."""
        priority = {bid.patient: bid.priority for bid in self.problem.bids}

        def order(placed: engine.Assignment) -> tuple[int, int, str]:
            return self.patient_ids[placed.patient], -priority[placed.patient], placed.patient

        by_patient = groupby(sorted(result.assignments, key=order), key=lambda each: order(each)[0])
        return {
            second.patient: engine.Window(start=first.start, end=first.end)
            for _, visits in by_patient
            for first, second in combinations(visits, 2)
            if first.start < second.end and second.start < first.end
        }


def take(tx: Transaction, call: Call, bids: list[Invitation]) -> Snapshot:
    live = [bid for bid in bids if bid.referral.status is not ReferralStatus.WITHDRAWN]
    busy = other_appointments(tx, [bid.referral for bid in live])
    problem = engine.CallProblem(
        slot_minutes=call.department.slot_minutes,
        free=tuple(
            engine.Span(resource=str(block.resource_id), start=block.start, end=block.end)
            for block in offers.free_now(tx, call)
        ),
        bids=tuple(_as_bid(call, bid, busy[bid.referral_id]) for bid in live),
    )
    options = engine.Options(method=call.method, time_limit=tx.settings.round_seconds)
    patient_ids = {str(bid.referral_id): bid.referral.patient_id for bid in live}
    return Snapshot(problem, options, patient_ids)


def _as_bid(call: Call, invitation: Invitation, busy: list[Appointment]) -> engine.Bid:
    referral = invitation.referral
    present = referral.appointment
    return engine.Bid(
        patient=str(referral.id),
        priority=referral.priority,
        minutes=referral.minutes,
        choices=tuple(
            engine.Window(
                start=choice.start,
                end=choice.end,
                resource=str(choice.resource_id) if choice.resource_id else None,
            )
            for choice in answers.choices_of(invitation)
        ),
        current=engine.Place(resource=str(present.resource_id), start=present.start)
        if present
        else None,
        # Staff may have booked an earlier time since the patient answered.
        starts_before=present.start if present else None,
        busy=tuple(engine.Window(start=other.start, end=other.end) for other in busy),
        waiting_days=referral.days_waited(call.closes_at),
    )
