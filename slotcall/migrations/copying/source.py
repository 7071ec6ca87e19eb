"""The embedded database, kept from every other program while it is read."""

import os
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from sqlalchemy import Connection, StaticPool, Table, create_engine, func, inspect, select, text

from slotcall import migrations
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.store.service import Service
from slotcall.core.store.settings import GivenSettings
from slotcall.migrations import tables

WAIT_SECONDS = 1


class StillInUse(Conflict):
    pass


@contextmanager
def held(file: Path, tell: Callable[[str], None]) -> Iterator[Connection]:
    """At today's revision. Of an older database, a scratch copy is upgraded."""
    with _alone_with(file) as original:
        if (revision := migrations.known_revision(original)) is None:
            raise Invalid(f"{file} is not a Slotcall database.")
        if revision == migrations.REVISIONS[-1]:
            yield original
            return
        tell(f"Upgrading a scratch copy from revision {revision}...")
        # Beside the original, as that folder is already trusted with patients' data.
        with TemporaryDirectory(prefix="copying-", dir=file.parent) as folder:
            original.exec_driver_sql("VACUUM INTO ?", (f"{folder}/slotcall.db",))
            with closing(Service(GivenSettings(data_dir=Path(folder)))) as scratch:
                migrations.migrate(scratch)
            with _alone_with(Path(folder, "slotcall.db")) as upgraded:
                yield upgraded


def count(source: Connection, table: Table) -> int:
    return source.scalar(select(func.count()).select_from(table)) or 0


def last_id(source: Connection, table: Table) -> int:
    """Counting deleted rows, whose ids the audit log may still name."""
    ever = text("SELECT seq FROM sqlite_sequence WHERE name = :name").bindparams(name=table.name)
    return max(source.scalar(ever) or 0, source.scalar(select(func.max(table.c.id))) or 0)


def unknown_parts(source: Connection) -> list[str]:
    stored, known = inspect(source), tables.metadata.tables
    others = set(stored.get_table_names()) - known.keys() - {"alembic_version"}
    return sorted(others) + [
        f"{name}.{column['name']}"
        for name, table in known.items()
        for column in stored.get_columns(name)
        if column["name"] not in table.c
    ]


@contextmanager
def _alone_with(file: Path) -> Iterator[Connection]:
    """A server keeps the file open even when idle, so this lock is had only if none is running."""
    if not os.access(file, os.R_OK | os.W_OK):  # SQLite would read it, and silently take no lock.
        raise Invalid(f"Cannot lock {file}. Run this as a user who may write to it.")
    with closing(sqlite3.connect(file, WAIT_SECONDS, isolation_level=None)) as raw:
        try:
            raw.executescript(
                "PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; ROLLBACK"  # The lock stays.
            )
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
                raise
            raise StillInUse(
                f"Another program has {file} open. Stop Slotcall first: "
                "what it stored from now on would be missing from the copy."
            ) from None
        raw.text_factory = lambda stored: stored.decode(errors="surrogateescape")
        engine = create_engine(
            "sqlite://", creator=lambda: raw, poolclass=StaticPool, hide_parameters=True
        )
        with engine.connect() as connection:
            yield connection
