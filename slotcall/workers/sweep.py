"""The periodic work. Any number of processes may do it at once."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from slotcall.common.errors import NotFound
from slotcall.core.booking import reminders
from slotcall.core.changes import webhooks
from slotcall.core.hours import reserving, weekly
from slotcall.core.jobs import leases
from slotcall.core.messages import texting
from slotcall.core.messages.delivery import deliver_due
from slotcall.core.store.db import UNAVAILABLE, why_unavailable
from slotcall.core.store.service import Service, Transaction
from slotcall.features.calls import automatic, closing
from slotcall.features.exchange.sheets import uploads
from slotcall.features.operations import readiness
from slotcall.features.privacy import retention
from slotcall.features.theatre import advice

logger = logging.getLogger(__name__)

INTERVAL_SECONDS = 0.5
PURGE_SECONDS = 1800
PAUSE_AFTER_ERROR_SECONDS = 3


Duty = tuple[Callable[[Transaction], list[int]], Callable[[Transaction, int], object]]
"""One function finds what is due, without locks. The other checks one item again, and does it."""

DEADLINES: tuple[Duty, ...] = (
    (closing.due, closing.close_if_open),
    (leases.overdue, leases.recover),
    (advice.due, advice.renew_if_due),
)
CALENDAR: tuple[Duty, ...] = (
    (weekly.due, weekly.roll),
    (reserving.due, reserving.release_due),
    (reminders.due, reminders.send_due),
    (automatic.due, automatic.open_if_due),
    (uploads.expired, uploads.erase),
)


def sweep(service: Service) -> None:
    _do(service, DEADLINES)


def tend_calendar(service: Service) -> None:
    _do(service, CALENDAR)


def _do(service: Service, duties: tuple[Duty, ...]) -> None:
    with service.reading() as tx:
        work = [(act, item) for find, act in duties for item in find(tx)]
    for act, item in work:
        try:
            with suppress(NotFound), service.writing() as tx:
                act(tx, item)
        except UNAVAILABLE:
            raise
        except Exception:  # One item that always fails must not stop all those after it.
            logger.exception("The sweep could not do %s for %d", act.__qualname__, item)


@contextmanager
def sweeping(service: Service, heartbeat: Path | None = None) -> Iterator[None]:
    stop = threading.Event()

    def sweep_and_say_so() -> None:
        sweep(service)
        readiness.beat(service)
        if heartbeat:
            heartbeat.touch()

    # Each has a thread, so that a slow mail server or a large call delays no deadline.
    chores: dict[str, Callable[[], None]] = {
        "sweep": sweep_and_say_so,
        "calendar": lambda: tend_calendar(service),
        "mail": lambda: deliver_due(service, stop.is_set),
        "texts": lambda: texting.deliver_due(service, stop.is_set),
        "webhooks": lambda: webhooks.deliver_due(service, stop.is_set),
    }
    timed = [(name, chore, INTERVAL_SECONDS) for name, chore in chores.items()]
    timed.append(("purge", lambda: retention.purge(service), PURGE_SECONDS))
    threads = [
        threading.Thread(target=_repeat, args=(chore, seconds, stop), name=name, daemon=True)
        for name, chore, seconds in timed
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _repeat(chore: Callable[[], None], seconds: float, stop: threading.Event) -> None:
    pause = 0.0
    while not stop.wait(pause):
        pause = PAUSE_AFTER_ERROR_SECONDS
        try:
            chore()
            pause = seconds
        except UNAVAILABLE as error:
            logger.warning("The sweep cannot use the database: %s", why_unavailable(error))
        except Exception:
            logger.exception("The sweep failed, and will run again")
