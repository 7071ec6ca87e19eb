"""End a call: close it and queue its round, or cancel it."""

from sqlalchemy import select

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.jobs import leases
from slotcall.core.jobs.models import Job
from slotcall.core.jobs.queues import Queue
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.features.calls import letters, queries
from slotcall.features.calls.models import UNDER_WAY, Call, CallStatus

ROUND_JOB = "call.round"
DUE = select(Call.id).where(Call.status == CallStatus.OPEN, Call.closes_at <= due.BY)


class AlreadyEnded(Conflict):
    def __init__(self, call: Call) -> None:
        ended = "cancelled" if call.status is CallStatus.CANCELLED else "closed"
        super().__init__(f"Call {call.id} has already been {ended}.")


def close(tx: Transaction, call_id: int) -> Job:
    """Stop taking answers and queue the round. A round that was not applied is run again."""
    call = tx.locked(Call, call_id)
    if call.status is not CallStatus.OPEN and not (call.round_failed or call.awaits_approval):
        raise AlreadyEnded(call)
    call.status = CallStatus.CLOSED
    call.closed_at = call.closed_at or tx.now
    call.job = job = leases.enqueue(tx, ROUND_JOB, Queue.BATCH, call_id=call.id)
    log.record(tx, "call.closed", call.id, job_id=job.id)
    return job


def close_if_open(tx: Transaction, call_id: int) -> None:
    if tx.locked(Call, call_id).status is CallStatus.OPEN:
        close(tx, call_id)


def cancel(tx: Transaction, call_id: int) -> Call:
    """End a call without moving anyone, and tell its bidders."""
    call = tx.locked(Call, call_id)
    if call.status not in UNDER_WAY:
        raise AlreadyEnded(call)
    call.status = CallStatus.CANCELLED
    call.closed_at = call.closed_at or tx.now
    if call.job_id is not None:
        leases.cancel(tx, call.job_id)
    for invitation in queries.bids(tx, call):
        letters.send_unchanged(tx, invitation.referral, letters.CALL_CANCELLED)
    log.record(tx, "call.cancelled", call.id)
    return call
