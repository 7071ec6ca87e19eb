"""The sandbox as these tests use it: on either database, with its insides within reach."""

import sqlite3
from contextlib import ExitStack, closing

import psycopg
from psycopg import sql

from slotcall.migrations import tables
from slotcall.testing import Sandbox
from slotcall.workers import sweep
from tests.support.clinic import at
from tests.support.servers import PATIENCE

START = at(0, 8)
_TABLES = [*tables.metadata.tables, "alembic_version"]
_WRITTEN_TO = "SELECT name FROM unnest(%s::text[]) name WHERE pg_relation_size(name) > 0"


class Reused(ExitStack):
    """One box serves test after test, as a new one would compile all of its queries again."""

    def __init__(self, make):
        super().__init__()
        self._make, self._box = make, None

    def emptied(self):
        if self._box is None or self._box.client.is_closed:
            self._box = self.enter_context(self._make())
        else:
            self._box.reset()
        return self._box


class Box(Sandbox):
    def __init__(self, postgres_database=None):
        self._postgres_database = postgres_database
        super().__init__(START)
        self.service = service = self._service
        self._as_made = service.settings, service.wake, Snapshot(service.settings.database_url)
        self._built = {}

    @Sandbox.now.setter
    def now(self, instant):
        """Unlike `advance_to`, this does none of the work that falls due."""
        self._now = instant

    def reset(self):
        self.service.settings, self.service.wake, empty = self._as_made
        self._now, self._upkeep = START, sweep.upkeep(self.service)
        self.client.cookies.clear()
        self._restore(empty)

    def built_once(self, build, *arguments):
        """What `build` returns. After the first time, its rows are copied in instead."""
        if build in self._built:
            self._restore(self._built[build][1])
        else:
            self._built[build] = build(*arguments), Snapshot(self.service.settings.database_url)
        return self._built[build][0]

    def configure(self, **settings):
        self.service.settings = self.service.settings.model_copy(update=settings)

    def tick(self, chore):
        """Do one of the sweep's chores once, and leave the others undone."""
        sweep.chores(self.service)[chore]()

    def _restore(self, snapshot):
        snapshot.restore()
        self.service._recent = None, {}

    def _new_database(self, stack):
        if self._postgres_database:
            return stack.enter_context(self._postgres_database)
        return super()._new_database(stack)


class Snapshot:
    """Every row of a database, and the ids that come next. It can be put back while in use."""

    def __init__(self, url):
        self._file = url.removeprefix("sqlite:///") if url.startswith("sqlite") else None
        self._url = url.replace("+psycopg", "")
        if self._file:
            self._copy = sqlite3.connect(":memory:")
            with closing(sqlite3.connect(self._file)) as stored:
                stored.backup(self._copy)
        else:
            with psycopg.connect(self._url) as connection:
                self._script = "; ".join(_statements_to_refill(connection))

    def restore(self):
        if self._file:
            with closing(sqlite3.connect(self._file, timeout=PATIENCE)) as stored:
                stored.execute("PRAGMA synchronous = OFF")
                self._copy.backup(stored)
        else:
            with psycopg.connect(self._url, autocommit=True) as connection:
                # As a replica it checks no foreign keys, and the audit log has no guard.
                connection.execute("SET session_replication_role = replica")
                # These leave what TRUNCATE would, several times faster.
                written = [name for (name,) in connection.execute(_WRITTEN_TO, [_TABLES])]
                connection.execute("; ".join(f"DELETE FROM {name}" for name in written))
                connection.execute(f"VACUUM {', '.join(written)}")
                connection.execute(self._script)


def _statements_to_refill(connection):
    for name in _TABLES:
        if rows := connection.execute(f"SELECT array_agg(t)::text FROM {name} t").fetchone()[0]:
            yield f"INSERT INTO {name} SELECT * FROM unnest({sql.quote(rows)}::{name}[])"
    for name, last in connection.execute("SELECT sequencename, last_value FROM pg_sequences"):
        yield f"SELECT setval('{name}', {last or 1}, {last is not None})"
