"""psycopg describes every column of every result, but SQLAlchemy looks only the first time."""

from collections import UserList
from functools import cached_property
from typing import Any

import psycopg


class Cursor(psycopg.Cursor[Any]):
    @property
    def description(self) -> Any:
        return _Columns(self) if self.pgresult and self.pgresult.nfields else super().description


class _Columns(UserList[psycopg.Column]):
    """Made when it is first read."""

    def __init__(self, cursor: Cursor) -> None:
        self._cursor = cursor

    @cached_property
    def data(self) -> list[psycopg.Column]:  # type: ignore[override]
        return super(Cursor, self._cursor).description or []

    def __bool__(self) -> bool:
        return True
