"""Run one job, renewing its lease meanwhile."""

import logging
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

from slotcall.common import logs
from slotcall.common.errors import Refusal
from slotcall.core.jobs import leases
from slotcall.core.jobs.leases import Lease, LeaseLost
from slotcall.core.jobs.queues import Queue
from slotcall.core.store import patience
from slotcall.core.store.db import UNAVAILABLE, why_unavailable
from slotcall.core.store.service import Service

logger = logging.getLogger(__name__)

RENEWALS_PER_LEASE = 3

Handler = Callable[[Service, Lease], None]
"""Does a job's work, and ends with `leases.succeed`."""


def run_job(service: Service, handlers: Mapping[str, Handler], job_id: int) -> None:
    noted = logs.job_id.set(job_id)
    try:
        with service.writing() as tx:
            lease = leases.claim(tx, job_id)
        if lease is not None:
            _run_or_put_off(service, handlers, lease)
    except LeaseLost:
        logger.warning("Job %d was cancelled or taken over; its result is dropped", job_id)
    except UNAVAILABLE as error:
        cause = why_unavailable(error)
        logger.warning("Job %d lost the database and will be run again: %s", job_id, cause)
    finally:
        logs.job_id.reset(noted)


def report(service: Service, lease: Lease, progress: float) -> None:
    with service.writing() as tx:
        leases.report(tx, lease, progress)


def _run_or_put_off(service: Service, handlers: Mapping[str, Handler], lease: Lease) -> None:
    try:
        with _renewing(service, lease):
            _run_claimed(service, handlers, lease)
    except patience.Busy:
        logger.info("Job %d is put off, as what it needs is locked", lease.job_id)
        with service.writing() as tx:
            leases.put_off(tx, lease)


def _run_claimed(service: Service, handlers: Mapping[str, Handler], lease: Lease) -> None:
    # A batch job has more work to lose by starting again, and nobody is waiting for its thread.
    is_batch = lease.queue == Queue.BATCH
    try:
        with patience.of(patience.USUAL_SECONDS if is_batch else patience.QUICK_JOB_SECONDS):
            handlers[lease.kind](service, lease)
    except (LeaseLost, *UNAVAILABLE):
        raise
    except Refusal as refusal:
        cause = str(refusal)
    except Exception as error:
        logger.exception("Job %d failed", lease.job_id)
        cause = f"Unexpected {type(error).__name__}. The worker's log has the details."
    else:
        logger.info("Job %d (%s) succeeded", lease.job_id, lease.kind)
        return
    with service.writing() as tx:
        leases.fail(tx, lease, cause)


@contextmanager
def _renewing(service: Service, lease: Lease) -> Iterator[None]:
    done = threading.Event()

    def renew_until_done() -> None:
        with suppress(LeaseLost):
            while not done.wait(service.settings.job_lease_seconds / RENEWALS_PER_LEASE):
                with suppress(*UNAVAILABLE), service.writing() as tx:
                    leases.renew(tx, lease)

    renewer = threading.Thread(target=renew_until_done, name="lease", daemon=True)
    renewer.start()
    try:
        yield
    finally:
        done.set()
        renewer.join()
