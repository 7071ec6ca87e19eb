"""SQLite lets a column hold anything. These turn its cells into what PostgreSQL takes."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, date, datetime, time
from itertools import chain, islice
from typing import Any

from sqlalchemy import JSON, Column, Connection, Table, TypeDecorator, select, type_coerce
from sqlalchemy.types import NullType

from slotcall.common.errors import Fault, Invalid

Row = tuple[Any, ...]
Convert = Callable[[Any], Any]

MOST_SHOWN = 20
# NUL, and what is not Unicode. Bytes that are not UTF-8 are read as surrogates.
_BAD_CHARACTERS = re.compile("[\0\ud800-\udfff]")
_MAY_HIDE_ONE = re.compile(r"\\u(?:0000|[dD][89a-fA-F])|NaN|Infinity|[\ud800-\udfff]")


class Unstorable(Invalid):
    pass


class _Mendable(ValueError):
    def __init__(self, mended: str) -> None:
        self.mended = mended


def is_json(column: Column[Any]) -> bool:
    kind = column.type
    return isinstance(kind.impl if isinstance(kind, TypeDecorator) else kind, JSON)


def require_storable(source: Connection, tables: Sequence[Table], *, mend: bool) -> list[str]:
    """Name each cell that PostgreSQL would refuse, without its value. Return those to be mended."""
    mended: list[str] = []
    found = (_faults(source, table, mended if mend else None) for table in tables)
    if faults := list(islice(chain(_orphans(source), *found), MOST_SHOWN + 1)):
        refusal = Unstorable("The database holds values that PostgreSQL would refuse.")
        refusal.faults += faults[:MOST_SHOWN]
        refusal.faults += [Fault(None, "There are more.")] if faults[MOST_SHOWN:] else []
        raise refusal
    return mended


def converted(source: Connection, table: Table) -> Iterator[Row]:
    converters = [_converter(column) for column in table.c]
    for row in _stored(source, table):
        yield tuple(map(_cell, converters, row))


def _cell(convert: Convert, stored: Any) -> Any:
    try:
        return None if stored is None else convert(stored)
    except _Mendable as error:
        return error.mended


def _stored(source: Connection, table: Table) -> Iterator[Sequence[Any]]:
    """Past the columns' types, which read JSON's null and SQL's NULL alike."""
    plain = (type_coerce(column, NullType()) for column in table.c)
    return iter(source.execute(select(*plain).order_by(table.c.id)).yield_per(1))


def _faults(source: Connection, table: Table, mended: list[str] | None) -> Iterator[Fault]:
    converters = [(column.name, _converter(column)) for column in table.c]
    for row in _stored(source, table):
        for (name, convert), stored in zip(converters, row, strict=True):
            try:
                if stored is not None:
                    convert(stored)
            except (ValueError, TypeError, OverflowError) as error:
                place = f"{table.name}.{name}, id {row[0]}"
                if not isinstance(error, _Mendable):
                    yield Fault(place, "The value is not of the column's type.")
                elif mended is None:
                    yield Fault(place, "It has a NUL, broken Unicode or NaN. --mend replaces that.")
                else:
                    mended.append(place)


def _orphans(source: Connection) -> Iterator[Fault]:
    """The `sqlite3` shell checks no foreign keys, so an edit by hand can leave these."""
    for table, row_id, parent, _ in source.exec_driver_sql("PRAGMA foreign_key_check"):
        yield Fault(f"{table}, id {row_id}", f"It refers to a row of {parent} that is gone.")


def _converter(column: Column[Any]) -> Convert:
    if is_json(column):
        return _json
    kind = column.type.impl_instance if isinstance(column.type, TypeDecorator) else column.type
    by_kind: dict[type, Convert] = {
        datetime: _instant,
        date: date.fromisoformat,
        time: time.fromisoformat,
        bool: _boolean,
        int: _exactly(int),
        float: _exactly(float),
        bytes: _exactly(bytes),
    }
    return by_kind.get(kind.python_type, _text)


def _exactly(kind: type) -> Convert:
    def checked(stored: Any) -> Any:
        if not isinstance(stored, kind):
            raise TypeError
        return stored

    return checked


def _boolean(stored: Any) -> bool:
    if stored not in (0, 1):
        raise ValueError
    return bool(stored)


def _instant(stored: str) -> datetime:
    read = datetime.fromisoformat(stored)
    return read.astimezone(UTC) if read.tzinfo else read.replace(tzinfo=UTC)


def _text(stored: str) -> str:
    if _BAD_CHARACTERS.search(stored):
        raise _Mendable(_BAD_CHARACTERS.sub("\ufffd", stored))
    return stored


def _json(stored: str | float) -> str:
    """Its text is kept as it is. PostgreSQL would store \\u0000, but fail to look inside."""
    written = stored if isinstance(stored, str) else json.dumps(stored)  # SQLite unwraps numbers.
    value = json.loads(written)
    if _MAY_HIDE_ONE.search(written):
        mended = json.dumps(_cleaned(json.loads(written, parse_constant=lambda _: None)))
        if mended != json.dumps(value):
            raise _Mendable(mended)
    return written


def _cleaned(value: Any) -> Any:
    if isinstance(value, dict):
        return {_cleaned(name): _cleaned(each) for name, each in value.items()}
    if isinstance(value, list):
        return [_cleaned(each) for each in value]
    return _BAD_CHARACTERS.sub("\ufffd", value) if isinstance(value, str) else value
