"""Queries that find what is due. They are built once, so the time comes as a parameter."""

from datetime import datetime
from typing import Any

from sqlalchemy import ColumnElement, ColumnExpressionArgument, bindparam, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import FunctionElement

from slotcall.core.store.db import Table, UtcDateTime

NOW = bindparam("now", type_=UtcDateTime)
BY = bindparam("by", type_=UtcDateTime)
"""The query finds what falls due by then. That is later than `NOW` only to look ahead."""


def at(now: datetime, by: datetime | None = None) -> dict[str, datetime]:
    """The parameters of such a query."""
    return {"now": now, "by": by or now}


def any_row(table: type[Table], *conditions: ColumnElement[bool]) -> ColumnElement[bool]:
    """One index look-up for each outer row. PostgreSQL may turn an EXISTS into a scan."""
    first = select(table.id).where(*conditions).limit(1).correlate_except(table)
    return first.scalar_subquery().is_not(None)


class Shifted(FunctionElement[datetime]):
    """An instant plus whole minutes, so that one query can apply each department's own rule."""

    type = UtcDateTime()
    inherit_cache = True

    def __init__(
        self,
        instant: ColumnExpressionArgument[Any],
        minutes: ColumnExpressionArgument[Any] | int,
    ) -> None:
        super().__init__(instant, minutes)


@compiles(Shifted, "postgresql")
def _on_postgresql(shifted: Shifted, compiler: SQLCompiler, **options: Any) -> str:
    instant, minutes = (compiler.process(each, **options) for each in shifted.clauses)
    return f"({instant} + ({minutes}) * interval '1 minute')"


@compiles(Shifted, "sqlite")
def _on_sqlite(shifted: Shifted, compiler: SQLCompiler, **options: Any) -> str:
    """Instants are compared as text there, so the microseconds must be put back."""
    instant, minutes = (compiler.process(each, **options) for each in shifted.clauses)
    seconds = f"datetime(substr({instant}, 1, 19), ({minutes}) || ' minutes')"
    return f"({seconds} || substr({instant}, 20))"
