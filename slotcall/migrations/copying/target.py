"""The PostgreSQL side. All of it is open to the database's owner, and is undone by a rollback."""

from collections.abc import Iterable
from contextlib import closing
from itertools import zip_longest
from typing import Any

from sqlalchemy import Connection, Table, Text, cast, func, inspect, select

from slotcall.common.errors import Conflict
from slotcall.migrations import tables
from slotcall.migrations.copying.cells import Row, is_json

LOCK_SECONDS = 10
# A server that was tried out on the new database has written these, and nothing in them matters.
_SIGNS_OF_LIFE = "heartbeat", "link_states"


class NotEmpty(Conflict):
    pass


class CopyDiffers(Conflict):
    pass


def be_patient(target: Connection) -> None:
    """Lift limits that are meant for requests: this transaction waits while the source is read."""
    for setting in ("statement_timeout", "idle_in_transaction_session_timeout"):
        target.exec_driver_sql(f"SET LOCAL {setting} = 0")
    target.exec_driver_sql(f"SET LOCAL lock_timeout = '{LOCK_SECONDS}s'")
    # Rows are read back as text, which these would shift or round.
    target.exec_driver_sql("SET LOCAL timezone = 'UTC'")
    target.exec_driver_sql("SET LOCAL extra_float_digits = 1")


def require_empty(target: Connection) -> None:
    for name in sorted({*inspect(target).get_table_names()} - {"alembic_version", *_SIGNS_OF_LIFE}):
        if target.exec_driver_sql(f"SELECT 1 FROM {_quoted(target, [name])} LIMIT 1").first():
            raise NotEmpty(
                f"The PostgreSQL database already has data, in {name}. Copy into an empty one."
            )


def claim(target: Connection) -> None:
    target.exec_driver_sql(f"LOCK {_quoted(target, tables.metadata.tables)} IN EXCLUSIVE MODE")
    require_empty(target)
    for name in _SIGNS_OF_LIFE:
        target.execute(tables.metadata.tables[name].delete())


def write(target: Connection, table: Table, rows: Iterable[Row]) -> None:
    into = f"{_quoted(target, [table.name])} ({_quoted(target, table.c.keys())})"
    with _cursor(target) as cursor, cursor.copy(f"COPY {into} FROM STDIN") as stream:
        for row in rows:
            stream.write_row(row)


def require_same(target: Connection, table: Table, rows: Iterable[Row]) -> None:
    columns = (cast(column, Text) if is_json(column) else column for column in table.c)
    query = str(select(*columns).order_by(table.c.id).compile(target))
    # One row at a time, since a row can hold an uploaded file.
    with _cursor(target) as cursor, closing(cursor.stream(query)) as read_back:
        for sent, stored in zip_longest(rows, read_back):
            if sent != stored:
                which = f"{table.name}, id {(sent or stored)[0]}"
                raise CopyDiffers(f"A row did not come back as it was written: {which}.")


def go_on_from(target: Connection, table: Table, last_id: int) -> None:
    """Not by `setval`, which a rollback leaves in place."""
    sequence = target.scalar(select(func.pg_get_serial_sequence(table.name, "id")))
    target.exec_driver_sql(f"ALTER SEQUENCE {sequence} RESTART WITH {last_id + 1}")


def analyse(target: Connection) -> None:
    """Until autovacuum came by, every query would be planned for empty tables."""
    target.exec_driver_sql(f"ANALYZE {_quoted(target, tables.metadata.tables)}")


def _quoted(target: Connection, names: Iterable[str]) -> str:
    return ", ".join(map(target.dialect.identifier_preparer.quote, names))


def _cursor(target: Connection) -> Any:
    """The driver's own, as SQLAlchemy has no COPY."""
    return target.connection.cursor()
