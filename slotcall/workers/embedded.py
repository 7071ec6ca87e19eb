"""Jobs and the sweep in the server's own threads, for when there is no broker."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from slotcall.core.jobs import leases
from slotcall.core.jobs.queues import Queue
from slotcall.core.store.service import Service
from slotcall.workers import tasks
from slotcall.workers.sweep import sweeping

THREADS_PER_QUEUE = 2


@contextmanager
def running(service: Service) -> Iterator[None]:
    pools = {queue.value: ThreadPoolExecutor(THREADS_PER_QUEUE, queue) for queue in Queue}
    service.wake = lambda wakeup: pools[wakeup.queue].submit(tasks.run, service, wakeup.job_id)
    tasks.warm_up()
    with service.reading() as tx:
        for wakeup in leases.queued(tx):
            service.wake(wakeup)
    try:
        with sweeping(service):
            yield
    finally:
        service.wake = None
        for pool in pools.values():  # What has not begun is still queued in the database.
            pool.shutdown(cancel_futures=True)
