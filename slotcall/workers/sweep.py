"""The periodic work. Any number of processes may do it at once."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy.exc import OperationalError

from slotcall.calls import automatic, closing
from slotcall.jobs import leases
from slotcall.messages.delivery import deliver_due
from slotcall.service import Service
from slotcall.theatre import advice

logger = logging.getLogger(__name__)

INTERVAL_SECONDS = 0.5
PAUSE_AFTER_ERROR_SECONDS = 3


def sweep(service: Service) -> None:
    """Close due calls, recover jobs whose wake-up or lease was lost, and renew old advice."""
    with service.reading() as tx:
        calls, jobs, theatre_days = closing.due(tx), leases.overdue(tx), advice.due(tx)
    for call_id in calls:
        with service.writing() as tx:
            closing.close_if_open(tx, call_id)
    for job_id in jobs:
        with service.writing() as tx:
            leases.recover(tx, job_id)
    for day_id in theatre_days:
        with service.writing() as tx:
            advice.renew_if_due(tx, day_id)


def open_automatic_calls(service: Service) -> None:
    with service.reading() as tx:
        departments = automatic.due(tx)
    for department_id in departments:
        with service.writing() as tx:
            automatic.open_if_due(tx, department_id)


@contextmanager
def sweeping(service: Service, heartbeat: Path | None = None) -> Iterator[None]:
    stop = threading.Event()

    def sweep_and_say_so() -> None:
        sweep(service)
        if heartbeat:
            heartbeat.touch()

    # Each has a thread, so that a slow mail server or a large call delays no deadline.
    chores: dict[str, Callable[[], None]] = {
        "sweep": sweep_and_say_so,
        "calls": lambda: open_automatic_calls(service),
        "mail": lambda: deliver_due(service, stop.is_set),
    }
    threads = [
        threading.Thread(target=_repeat, args=(chore, stop), name=name, daemon=True)
        for name, chore in chores.items()
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _repeat(chore: Callable[[], None], stop: threading.Event) -> None:
    pause = 0.0
    while not stop.wait(pause):
        pause = PAUSE_AFTER_ERROR_SECONDS
        try:
            chore()
            pause = INTERVAL_SECONDS
        except OperationalError as error:
            logger.warning("The sweep cannot use the database: %s", error.orig)
        except Exception:
            logger.exception("The sweep failed, and will run again")
