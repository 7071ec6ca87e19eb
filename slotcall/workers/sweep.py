"""The periodic work. Any number of processes may do it at once."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import httpx

from slotcall.core.changes import webhooks
from slotcall.core.messages import smtp
from slotcall.core.store.db import UNAVAILABLE, why_unavailable
from slotcall.core.store.service import Service
from slotcall.features.exchange.hl7 import sending
from slotcall.features.operations import readiness
from slotcall.features.privacy import retention
from slotcall.features.sending import delivery
from slotcall.workers import duties

logger = logging.getLogger(__name__)

INTERVAL_SECONDS = 0.5
PAUSE_AFTER_ERROR_SECONDS = 3
PURGE_EVERY = timedelta(minutes=30)

Chore = Callable[[], None]


def chores(
    service: Service,
    stopping: Callable[[], bool] = lambda: False,
    *,
    mail: smtp.Connect = smtp.connected,
    http: httpx.BaseTransport | None = None,
    go_on: bool = True,
) -> dict[str, Chore]:
    """One tick of the sweep. With nothing due, each chore makes one statement."""
    return {
        "deadlines": lambda: duties.do(service, duties.DEADLINES, go_on=go_on),
        "calendar": lambda: duties.do(service, duties.CALENDAR, go_on=go_on),
        "mail": lambda: delivery.send_mail(service, stopping, mail),
        "texts": lambda: delivery.send_texts(service, stopping, http),
        "webhooks": lambda: webhooks.deliver_due(service, stopping, http),
        "write-back": lambda: sending.send_due(service, stopping),
    }


class Seldom:
    """Does its work when it is called, unless it did so within the period."""

    def __init__(self, service: Service, work: Callable[[Service], None], period: timedelta):
        self._service, self._work, self._period = service, work, period
        self._last: datetime | None = None

    def __call__(self) -> None:
        now = self._service.clock()
        if self._last is None or abs(now - self._last) >= self._period:  # A clock can be set back.
            self._work(self._service)
            self._last = now


def upkeep(service: Service) -> tuple[Chore, Chore]:
    """The heartbeat and the purge, which go by how long ago they ran, not by what is stored."""
    return (
        Seldom(service, readiness.beat, readiness.BEAT_EVERY),
        Seldom(service, retention.purge, PURGE_EVERY),
    )


@contextmanager
def sweeping(service: Service, heartbeat: Path | None = None) -> Iterator[None]:
    stop = threading.Event()
    work, (beat, purge) = chores(service, stop.is_set), upkeep(service)

    def meet_deadlines_and_say_so() -> None:
        work["deadlines"]()
        beat()
        if heartbeat:
            heartbeat.touch()

    # Each has a thread, so that a slow mail server or a large call delays no deadline.
    threads = [
        threading.Thread(target=_repeat, args=(chore, stop), name=name, daemon=True)
        for name, chore in (work | {"deadlines": meet_deadlines_and_say_so, "purge": purge}).items()
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join()


def _repeat(chore: Chore, stop: threading.Event) -> None:
    pause = 0.0
    while not stop.wait(pause):
        pause = PAUSE_AFTER_ERROR_SECONDS
        try:
            chore()
            pause = INTERVAL_SECONDS
        except UNAVAILABLE as error:
            logger.warning("The sweep cannot use the database: %s", why_unavailable(error))
        except Exception:
            logger.exception("The sweep failed, and will run again")
