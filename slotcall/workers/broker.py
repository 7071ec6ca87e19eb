"""Jobs under Celery. A task carries only a job's id, so losing or repeating one is harmless."""

import gc
import logging
import os
import socket
import ssl
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from celery import Celery, Task

from slotcall.common import tls
from slotcall.core.jobs.queues import Queue
from slotcall.core.store.service import Service, Wakeup
from slotcall.workers import tasks
from slotcall.workers.sweep import sweeping

logger = logging.getLogger(__name__)

TASK = "slotcall.run_job"
TIMEOUT_SECONDS = 2


def celery_app(service: Service) -> Celery:
    app = Celery("slotcall", broker=service.settings.broker_url, set_as_current=False)
    app.conf.update(
        task_ignore_result=True,
        task_default_queue=Queue.BATCH.value,
        broker_connection_retry_on_startup=True,
        broker_connection_max_retries=None,
        broker_transport_options={"global_keyprefix": "slotcall:"},
        worker_prefetch_multiplier=1,
        worker_enable_remote_control=False,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
    )
    if (service.settings.broker_url or "").startswith("rediss:"):  # Or Kombu checks nothing.
        app.conf.broker_use_ssl = {
            "ssl_cert_reqs": ssl.CERT_REQUIRED,
            "ssl_check_hostname": True,
            "ssl_ca_certs": tls.PUBLIC_ROOTS,
        }
    return app


@contextmanager
def waking_workers(service: Service, app: Celery) -> Iterator[None]:
    """Publish wake-ups from a thread, so that a broker that is down holds up no request."""
    # Left alone, Kombu retries a dead broker for ever.
    impatient = {
        "max_retries": 0,
        "socket_timeout": TIMEOUT_SECONDS,
        "socket_connect_timeout": TIMEOUT_SECONDS,
    }

    def publish(wakeup: Wakeup) -> None:
        try:
            with app.connection_for_write(transport_options=impatient) as connection:
                queue = str(wakeup.queue)
                app.send_task(
                    TASK, [wakeup.job_id], queue=queue, connection=connection, retry=False
                )
        except Exception as error:
            logger.warning("Job %d waits for the sweep; the broker said: %s", wakeup.job_id, error)

    with ThreadPoolExecutor(1, "publisher") as publisher:
        service.wake = lambda wakeup: publisher.submit(publish, wakeup)
        try:
            yield
        finally:
            service.wake = None


def work(
    service: Service, queues: Sequence[Queue], concurrency: int, heartbeat: Path | None
) -> int:
    """Run a worker and the sweep until told to stop, and return the exit code."""
    app = celery_app(service)

    batch = ThreadPoolExecutor(concurrency, "batch")

    def run_job(task: Task, job_id: int) -> None:
        # Long jobs get threads of their own, or they could take all that the other queue has.
        if len(queues) > 1 and task.request.delivery_info["routing_key"] == Queue.BATCH:
            batch.submit(tasks.run, service, job_id)
        else:
            tasks.run(service, job_id)

    app.task(run_job, name=TASK, shared=False, bind=True)
    # Threads, not forks: the solvers release the GIL, and the sweep's connections are never
    # copied into a child.
    worker = app.Worker(
        hostname=f"slotcall-{os.getpid()}@{socket.gethostname()}",
        queues=[queue.value for queue in queues],
        pool="threads",
        concurrency=concurrency,
        loglevel=logging.getLogger().level,
        quiet=True,
        without_gossip=True,
        without_mingle=True,
        without_heartbeat=True,
    )
    gc.freeze()  # Or each full collection would stop every job to look over all the code.
    tasks.warm_up()
    with waking_workers(service, app), sweeping(service, heartbeat):
        worker.start()
        batch.shutdown(cancel_futures=True)
    return int(worker.exitcode or 0)
