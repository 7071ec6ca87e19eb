"""The job that runs a closed call's round."""

from slotcall.calls import queries, rounds, snapshot
from slotcall.calls.models import Call, CallStatus
from slotcall.calls.schemas import RoundOut
from slotcall.jobs import leases
from slotcall.jobs.leases import Lease, LeaseLost
from slotcall.service import Service

TRIES_WITHOUT_LOCKS = 3


def run_round(service: Service, lease: Lease) -> None:
    """Solve outside any lock, then apply the result if nothing that it rests on has changed."""
    call_id = lease.arguments["call_id"]
    with service.reading() as tx:
        call = tx.get(Call, call_id)
        solved = snapshot.take(tx, call, queries.bids(tx, call))
    for tries in range(1, TRIES_WITHOUT_LOCKS + 1):
        _report(service, lease, 0.1)
        result = solved.solve()
        _report(service, lease, 0.7)
        with service.writing() as tx:
            call, bids = rounds.lock_everything(tx, call_id)
            if call.status is not CallStatus.CLOSED:
                raise LeaseLost
            present = snapshot.take(tx, call, bids)
            if present != solved:
                solved = present
                if tries < TRIES_WITHOUT_LOCKS:
                    continue
                # A calendar that keeps changing must not starve the round, so bookings wait.
                result = present.solve()
            applied = RoundOut.model_validate(rounds.apply(tx, call, bids, result))
            counts = {"bidders": len(bids), "placed": len(result.assignments)}
            leases.succeed(tx, lease, applied.model_dump(mode="json") | counts)
            return


def _report(service: Service, lease: Lease, progress: float) -> None:
    with service.writing() as tx:
        leases.report(tx, lease, progress)
