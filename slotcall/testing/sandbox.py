"""The real application, on a clock that the caller moves."""

from bisect import bisect_left
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from functools import cache
from math import ceil
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

import httpx
from pydantic import ValidationError
from sqlalchemy import event

from slotcall import migrations
from slotcall.common.errors import InvalidInput
from slotcall.common.fields import in_known_years
from slotcall.core.accounts import keys
from slotcall.core.accounts.roles import Role
from slotcall.core.accounts.schemas import ApiKeyIn
from slotcall.core.store.service import Service
from slotcall.core.store.settings import GivenSettings, Settings
from slotcall.testing import wires
from slotcall.workers import duties, sweep, tasks

_SECOND = timedelta(seconds=1)
_MOST_TICKS_AT_ONCE = 1000
_ITS_OWN = ("data_dir", "database_url", "broker_url", "smtp_url", "oidc_issuer", "mllp_listen")


class Sandbox:
    """An empty Slotcall on a temporary SQLite database, with no network and no background work.

        with Sandbox(now=datetime(2031, 3, 3, 8, tzinfo=UTC)) as box:
            box.client.post("/api/v1/departments", json=...)
            box.advance_to(box.now + timedelta(days=1))

    `settings` are those of an installation, such as `hospital_name`. The environment is not read.
    """

    client: httpx.Client
    """It has an admin's key, and takes paths such as `/api/v1/patients`."""

    def __init__(self, now: datetime, **settings: Any) -> None:
        self._now = _in_utc(now)
        with ExitStack() as stack:
            own = _settings(settings, self._new_database(stack))
            self._service = service = stack.enter_context(closing(Service(own, lambda: self._now)))
            if service.engine.dialect.name == "sqlite":
                event.listen(service.engine, "connect", _skip_syncing)
            service.wake = lambda wakeup: tasks.run(service, wakeup.job_id)
            self._chores = sweep.chores(
                service, mail=wires.mail_sink, http=wires.HTTP_SINK, go_on=False
            )
            self._upkeep = sweep.upkeep(service)
            with service.writing() as tx:
                key = keys.add(tx, ApiKeyIn(name="sandbox", role=Role.ADMIN))
            self.client = stack.enter_context(wires.client_for(service, key))
            # Or a path without /api/v1 would end on the sign-in page, with a 200.
            self.client.follow_redirects = False
            self.advance_to(now)
            self._closing = stack.pop_all()

    @property
    def now(self) -> datetime:
        """The sandbox's time, in UTC."""
        return self._now

    def advance_to(self, instant: datetime) -> None:
        """Let time pass. Whatever falls due on the way is done at its own time, to the second."""
        if self.client.is_closed:
            raise RuntimeError("This sandbox is closed.")
        instant = _in_utc(instant)
        if instant < self._now:
            raise ValueError(f"The clock cannot go back from {self._now} to {instant}.")
        while stop := self._next_stop(instant):
            self._settle_at(stop)
        self._now = instant
        for chore in self._upkeep:
            chore()

    def close(self) -> None:
        """Delete the database. Leaving a `with` block does this."""
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _next_stop(self, latest: datetime) -> datetime | None:
        """The first whole second from now by which something is due, if any is by `latest`."""
        with self._service.reading() as tx:
            if not duties.any_by(tx, latest):
                return None
            seconds = range(ceil((latest - tx.now) / _SECOND))
            first = bisect_left(
                seconds, True, key=lambda n: duties.any_by(tx, tx.now + n * _SECOND)
            )
        return min(tx.now + first * _SECOND, latest)

    def _settle_at(self, instant: datetime) -> None:
        """One piece of work can make the next due, as a round does its messages."""
        self._now = instant
        for _ in range(_MOST_TICKS_AT_ONCE):
            with self._service.reading() as tx:
                if not duties.any_by(tx, instant):
                    return
            for chore in self._chores.values():
                chore()
        raise RuntimeError(f"The work that is due at {instant} never ends.")

    def _new_database(self, stack: ExitStack) -> str:
        folder = stack.enter_context(TemporaryDirectory(prefix="slotcall-sandbox-"))
        (file := Path(folder, "slotcall.db")).write_bytes(_empty_database())
        return f"sqlite:///{file}"


def _in_utc(instant: datetime) -> datetime:
    if not isinstance(instant, datetime) or instant.utcoffset() is None:
        raise ValueError(f"Give a datetime with a time zone, not {instant!r}.")
    in_known_years(instant)
    return instant.astimezone(UTC)


def _settings(given: dict[str, Any], database_url: str) -> Settings:
    for name in given.keys() & _ITS_OWN:
        raise ValueError(f"A sandbox reaches nothing outside itself, so it takes no {name}.")
    if given.get("mllp_send") and not str(given["mllp_send"]).startswith("127.0.0.1:"):
        raise ValueError("A sandbox writes back only to a mock master at 127.0.0.1.")
    try:
        return GivenSettings(**given, database_url=database_url, smtp_url="smtp://sandbox.invalid")
    except ValidationError as error:
        raise ValueError(str(InvalidInput(error.errors()))) from None


@cache
def _empty_database() -> bytes:
    """Migrating takes longer than most tests, so it is done once."""
    with TemporaryDirectory(prefix="slotcall-sandbox-") as folder:
        with closing(Service(GivenSettings(data_dir=Path(folder)))) as service:
            migrations.migrate(service)
        return Path(folder, "slotcall.db").read_bytes()


def _skip_syncing(connection: Any, _record: object) -> None:
    connection.execute("PRAGMA synchronous = OFF")  # Nothing here need survive a power cut.
