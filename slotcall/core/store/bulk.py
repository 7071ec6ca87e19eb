"""Write many rows at once, past the session's objects."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import ARRAY, bindparam, func, insert, select, update

from slotcall.core.store.db import Json, Table, in_parts
from slotcall.core.store.service import CURRENT, Transaction


def insert_all(tx: Transaction, table: type[Table], rows: Iterable[Json]) -> list[int]:
    """The new ids, in the order of the rows. All have the same fields."""
    return [new for part in in_parts(rows) for new in _insert(tx, table, part)]


def _insert(tx: Transaction, table: type[Table], rows: list[Json]) -> Iterable[int]:
    connection, adding = tx.db.connection(), insert(table)
    if connection.dialect.name == "sqlite":
        # It has one writer at a time, so the ids are the last ones. RETURNING would go row by row.
        connection.execute(adding, rows)
        last = connection.scalar(select(func.max(table.id))) or 0
        return range(last - len(rows) + 1, last + 1)
    # An array for each column is much quicker to send than a parameter for each cell.
    types = {name: ARRAY(adding.table.c[name].type, dimensions=1) for name in rows[0]}
    arrays = (bindparam(None, [row[name] for row in rows], kind) for name, kind in types.items())
    adding = adding.from_select(list(types), select(*map(func.unnest, arrays)))
    return sorted(connection.scalars(adding.returning(table.id)))


def update_all(tx: Transaction, table: type[Table], values: dict[int, dict[str, Any]]) -> None:
    """Each row's new values, by id. All have the same fields."""
    tx.db.info.pop(CURRENT, None)
    changing = update(table).where(table.id == bindparam("row_id"))
    for part in in_parts(sorted(values)):
        tx.db.connection().execute(changing, [values[each] | {"row_id": each} for each in part])
