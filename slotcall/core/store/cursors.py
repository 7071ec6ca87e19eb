"""Spare psycopg work that it would repeat for each query."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import psycopg
from psycopg import _queries

# It parses any larger statement afresh each time. A few joins, or rows to insert, pass its limits.
_queries.MAX_CACHED_STATEMENT_LENGTH, _queries.MAX_CACHED_STATEMENT_PARAMS = 32_000, 1000


class Cursor(psycopg.Cursor[Any]):
    @property
    def description(self) -> Any:
        return _Columns(self) if self.pgresult and self.pgresult.nfields else super().description


class _Columns(Sequence[psycopg.Column]):
    """Described only if they are looked at. SQLAlchemy does that only for a new query."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor

    @cached_property
    def _described(self) -> list[psycopg.Column]:
        return super(Cursor, self._cursor).description or []

    def __getitem__(self, place: Any) -> Any:
        return self._described[place]

    def __len__(self) -> int:
        return len(self._described)

    def __bool__(self) -> bool:
        return True
