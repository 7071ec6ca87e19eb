"""A job's life: queued, claimed under a lease, and finished only by the lease's holder."""

import logging
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import select, update

from slotcall.core.jobs.models import UNFINISHED, Job, JobStatus
from slotcall.core.jobs.queues import Queue
from slotcall.core.store import due
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction, Wakeup

logger = logging.getLogger(__name__)

MOST_ATTEMPTS = 5
PUT_OFF_FOR = timedelta(seconds=2)
OVERDUE = select(Job.id).where(Job.status.in_(UNFINISHED), Job.due_at <= due.BY)


class LeaseLost(Exception):
    """The job was cancelled or given to another worker, so nothing more may be written."""


class Lease(NamedTuple):
    job_id: int
    attempt: int
    kind: str
    queue: str
    arguments: Json


def enqueue(tx: Transaction, kind: str, queue: Queue, **arguments: object) -> Job:
    job = Job(kind=kind, queue=queue, arguments=arguments, due_at=expiry(tx), created_at=tx.now)
    tx.db.add(job)
    tx.db.flush()
    tx.wakeups.append(Wakeup(job.id, queue))
    logger.info("Job %d (%s) is queued", job.id, kind)
    return job


def claim(tx: Transaction, job_id: int) -> Lease | None:
    """Take a queued job. A wake-up that comes twice finds nothing the second time."""
    claimed = tx.db.execute(
        update(Job)
        .where(Job.id == job_id, Job.status == JobStatus.QUEUED)
        .values(status=JobStatus.RUNNING, attempts=Job.attempts + 1, due_at=expiry(tx))
        .returning(Job.id, Job.attempts, Job.kind, Job.queue, Job.arguments)
    ).first()
    return Lease(*claimed) if claimed else None


def renew(tx: Transaction, lease: Lease) -> None:
    """A job whose row is locked is being finished, and waiting would only use up a connection."""
    if tx.db.scalar(select(Job.id).where(Job.id == lease.job_id).with_for_update(skip_locked=True)):
        _write(tx, lease, due_at=expiry(tx))


def report(tx: Transaction, lease: Lease, progress: float) -> None:
    _write(tx, lease, progress=progress)


def succeed(tx: Transaction, lease: Lease, result: Json) -> None:
    """Call this in the transaction that holds the job's effects, so that both happen once."""
    _write(tx, lease, status=JobStatus.SUCCEEDED, progress=1, result=result, finished_at=tx.now)


def fail(tx: Transaction, lease: Lease, cause: str) -> None:
    _write(tx, lease, status=JobStatus.FAILED, error=cause, finished_at=tx.now)


def put_off(tx: Transaction, lease: Lease) -> None:
    """The sweep will wake it again. It has lost no worker, so this attempt does not count."""
    again = {"due_at": tx.now + PUT_OFF_FOR, "attempts": lease.attempt - 1}
    _write(tx, lease, status=JobStatus.QUEUED, progress=0, **again)


def cancel(tx: Transaction, job_id: int) -> None:
    unfinished = update(Job).where(Job.id == job_id, Job.status.in_(UNFINISHED))
    tx.db.execute(unfinished.values(status=JobStatus.CANCELLED, finished_at=tx.now))


def queued(tx: Transaction) -> list[Wakeup]:
    waiting = select(Job.id, Job.queue).where(Job.status == JobStatus.QUEUED).order_by(Job.id)
    return [Wakeup(*job) for job in tx.db.execute(waiting)]


def recover(tx: Transaction, job_id: int) -> None:
    """Wake a worker again for a job whose wake-up or lease was lost."""
    job = tx.locked(Job, job_id)
    if job.status not in UNFINISHED or job.due_at > tx.now:
        return
    if job.attempts >= MOST_ATTEMPTS:
        job.status, job.finished_at = JobStatus.FAILED, tx.now
        job.error = (
            f"The worker stopped {job.attempts} times while running this job. "
            "Check its log and its memory."
        )
    else:
        job.status, job.progress, job.due_at = JobStatus.QUEUED, 0, expiry(tx)
        tx.wakeups.append(Wakeup(job.id, job.queue))


def expiry(tx: Transaction) -> datetime:
    """When a lease taken now runs out."""
    return tx.now + timedelta(seconds=tx.settings.job_lease_seconds)


def _write(tx: Transaction, lease: Lease, **values: object) -> None:
    held = update(Job).where(
        Job.id == lease.job_id, Job.attempts == lease.attempt, Job.status == JobStatus.RUNNING
    )
    if tx.db.scalar(held.values(**values).returning(Job.id)) is None:
        raise LeaseLost
