"""Connections to SQLite and PostgreSQL, and what every table shares."""

import enum
import sqlite3
import time
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from functools import partial
from typing import Any, ClassVar, TypeVar

from sqlalchemy import (
    JSON,
    BigInteger,
    DateTime,
    Dialect,
    Engine,
    Enum,
    Integer,
    MetaData,
    Text,
    TypeDecorator,
    create_engine,
    event,
    make_url,
    text,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.engine import ExceptionContext
from sqlalchemy.exc import InvalidatePoolError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout
from sqlalchemy.orm import DeclarativeBase, Mapped, MappedColumn, Session, mapped_column

from slotcall.core.store import patience
from slotcall.core.store.settings import Settings

SQLITE_WAIT_SECONDS = 30
AT_ONCE = 5000
POOL_SIZE = 10
"""A process has one pool for reading, and one for writing."""
_SPARE_SECONDS, _TRUSTED_SECONDS = 10, 0.25

_LOCK_TIMEOUT = "55P03"

OUT_OF_REACH = (OperationalError, PoolTimeout)
UNAVAILABLE = (*OUT_OF_REACH, patience.Busy)
"""The database is busy or out of reach, so trying again may help."""

Json = dict[str, Any]
Item = TypeVar("Item")


class UtcDateTime(TypeDecorator[datetime]):
    """An instant that comes back in UTC from either database."""

    impl = DateTime(timezone=True)
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        if value is not None and value.tzinfo is None:
            raise ValueError("A time without a zone cannot be stored")
        return value and value.astimezone(UTC)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and (value.astimezone(UTC) if value.tzinfo else value.replace(tzinfo=UTC))


class RareList(TypeDecorator[list[Any]]):
    """A list that is mostly empty. Empty is stored as NULL, so that a query can find the others."""

    impl = JSON(none_as_null=True)
    cache_ok = True

    def process_bind_param(self, value: list[Any] | None, dialect: Dialect) -> list[Any] | None:
        return value or None

    def process_result_value(self, value: list[Any] | None, dialect: Dialect) -> list[Any]:
        return value or []


def rare_list() -> MappedColumn[Any]:
    return mapped_column(RareList, nullable=True, insert_default=list)


class Table(DeclarativeBase):
    metadata = MetaData(
        naming_convention={
            "pk": "pk_%(table_name)s",
            "fk": "fk_%(table_name)s_%(column_0_name)s",
            "uq": "uq_%(table_name)s_%(column_0_N_name)s",
            "ix": "ix_%(table_name)s_%(column_0_N_name)s",
            "ck": "ck_%(table_name)s_%(constraint_name)s",
        }
    )
    type_annotation_map: ClassVar = {
        # SQLite numbers rows by itself only in a column typed exactly INTEGER.
        int: BigInteger().with_variant(Integer, "sqlite"),
        str: Text,
        datetime: UtcDateTime,
        Json: JSON,
        list[Json]: JSON,
        list[int]: JSON,
        list[str]: JSON,
        enum.Enum: Enum(
            enum.Enum,
            native_enum=False,
            length=32,
            values_callable=lambda members: [member.value for member in members],
        ),
    }

    id: Mapped[int] = mapped_column(primary_key=True, sort_order=-1)


# For tables whose rows can be deleted. SQLite would reuse an id that the audit log still names.
NEVER_REUSE_IDS = {"sqlite_autoincrement": True}


def connect(settings: Settings, *, only_reads: bool = False) -> Engine:
    """With `only_reads`, a transaction sees one snapshot and blocks no writer."""
    url = make_url(settings.database_url or "sqlite://")
    if settings.database_url is None:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        url = url.set(database=str(settings.data_dir / "slotcall.db"))
    # Parameters hold patients' details, so they stay out of errors and logs.
    shared: Json = {"pool_size": POOL_SIZE, "max_overflow": 0, "hide_parameters": True}
    shared["pool_use_lifo"] = True  # The one that was used last needs no ping.
    if url.get_backend_name() == "sqlite":
        engine = create_engine(url, connect_args={"timeout": SQLITE_WAIT_SECONDS}, **shared)
        event.listen(engine, "connect", _set_up_sqlite)
        # A writer takes the lock first: one that upgraded from reading would fail, not wait.
        begin = "BEGIN" if only_reads else "BEGIN IMMEDIATE"
        event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
        return engine
    from slotcall.core.store.cursors import Cursor

    engine = create_engine(
        url.set(query={"connect_timeout": "10", **url.query}),
        isolation_level="REPEATABLE READ" if only_reads else "READ COMMITTED",
        connect_args={"cursor_factory": Cursor},
        insertmanyvalues_page_size=25,  # So that psycopg parses the statement only once.
        **shared,
    )
    # A process that is frozen or cut off would otherwise hold its locks for ever.
    idle = settings.job_lease_seconds + settings.round_seconds + _SPARE_SECONDS
    setting = "default_transaction_read_only = on" if only_reads else _idle_limit(idle)
    event.listen(engine, "connect", partial(_set_up_postgresql, setting))
    event.listen(engine, "checkout", partial(_ping_if_idle, engine.dialect))
    if not only_reads:
        event.listen(engine, "checkout", _limit_lock_waits)
    event.listen(engine, "handle_error", _name_the_cause)
    return engine


def why_unavailable(error: Exception) -> object:
    """For the log: the driver's own words, without the statement."""
    if isinstance(error, patience.Busy):
        return "what it needs is locked"
    return error.orig if isinstance(error, OperationalError) else "no connection is free"


def allow_idling(session: Session, seconds: float) -> None:
    """For a transaction that computes for long between its statements."""
    if session.get_bind().dialect.name == "postgresql":
        session.execute(text(f"SET LOCAL {_idle_limit(seconds)}"))


def in_parts(items: Iterable[Item]) -> Iterator[list[Item]]:
    """Databases limit a query's parameters."""
    listed = list(items)
    return (listed[first : first + AT_ONCE] for first in range(0, len(listed), AT_ONCE))


def upsert(session: Session, table: type[Table]) -> postgresql.Insert | sqlite.Insert:
    """An insert that takes ON CONFLICT."""
    on_sqlite = session.get_bind().dialect.name == "sqlite"
    return sqlite.insert(table) if on_sqlite else postgresql.insert(table)


def _idle_limit(seconds: float) -> str:
    return f"idle_in_transaction_session_timeout = {round(1000 * seconds)}"


def _set_up_postgresql(setting: str, connection: Any, _record: object) -> None:
    connection.execute(f"SET {setting}")
    connection.execute("SET jit = off")  # Compiling takes longer than any of our queries.
    connection.commit()


def _ping_if_idle(dialect: Dialect, connection: Any, record: Any, _proxy: object) -> None:
    """Like `pool_pre_ping`, but a busy server does not pay for it on every request."""
    last_used, record.info["used"] = record.info.get("used"), time.monotonic()
    if last_used and time.monotonic() - last_used > _TRUSTED_SECONDS:
        try:
            dialect.do_ping(connection)
        except dialect.loaded_dbapi.Error:
            raise InvalidatePoolError from None


def _limit_lock_waits(connection: Any, record: Any, _proxy: object) -> None:
    """Most connections serve one kind of work, so this seldom costs a round trip."""
    if record.info.get("patience") != (seconds := patience.seconds()):
        try:
            connection.execute(f"SET lock_timeout = {round(1000 * seconds)}")
            connection.commit()
        except connection.Error:
            raise InvalidatePoolError from None
        record.info["patience"] = seconds


def _name_the_cause(context: ExceptionContext) -> None:
    """A lost connection is `OUT_OF_REACH`, whatever the driver calls it."""
    if getattr(context.original_exception, "sqlstate", None) == _LOCK_TIMEOUT:
        raise patience.Busy
    error = context.sqlalchemy_exception
    if context.is_disconnect and not isinstance(error, OperationalError):
        raise OperationalError(None, None, context.original_exception)


def _set_up_sqlite(connection: sqlite3.Connection, _record: object) -> None:
    connection.isolation_level = None  # BEGIN is ours to send.
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")
    connection.execute("PRAGMA foreign_keys = ON")
    connection.execute("PRAGMA secure_delete = ON")  # What is erased leaves the file too.
