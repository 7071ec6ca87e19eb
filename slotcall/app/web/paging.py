"""Long lists in parts: by cursor in the API, and by page number in the console."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Query
from pydantic import BaseModel, Field
from sqlalchemy import Select
from sqlalchemy.orm import QueryableAttribute

from slotcall.common.errors import Invalid
from slotcall.core.store.service import Row, Transaction

ROWS_PER_PAGE, ROWS_COUNTED = 50, 10_000

Item = TypeVar("Item", bound=BaseModel)
Entry = TypeVar("Entry")


class Listing(BaseModel, Generic[Item]):
    items: list[Item]
    next: str | None = Field(None, description="Pass it as `cursor` to get the next part.")


@dataclass
class Cursor:
    cursor: str | None
    limit: int

    def position(self, length: int) -> tuple[int, ...]:
        """The sort key of the last item already seen."""
        if not self.cursor:
            return (0,) * length
        if not re.fullmatch("-".join(["[0-9]{1,18}"] * length), self.cursor):
            raise Invalid("The cursor must be the `next` of this list's last part.", field="cursor")
        return tuple(map(int, self.cursor.split("-")))

    def of(self, tx: Transaction, query: Select[Row], schema: type[Item]) -> Listing[Item]:
        """The next part of a query's rows, by id."""
        row_id = query.column_descriptions[0]["entity"].id
        [after] = self.position(1)
        part = query.where(row_id > after).order_by(None).order_by(row_id).limit(self.limit + 1)
        rows = tx.db.scalars(part).all()
        return self.cut([((row.id,), row) for row in rows], schema)

    def cut(
        self, keyed: Sequence[tuple[tuple[int, ...], object]], schema: type[Item]
    ) -> Listing[Item]:
        items = [schema.model_validate(row) for _, row in keyed[: self.limit]]
        if len(keyed) <= self.limit:
            return Listing(items=items)
        return Listing(items=items, next="-".join(map(str, keyed[self.limit - 1][0])))


async def _cursor(
    cursor: str | None = None, limit: Annotated[int, Query(ge=1, le=1000)] = 100
) -> Cursor:
    """FastAPI would spend a thread on the class itself."""
    return Cursor(cursor, limit)


Part = Annotated[Cursor, Depends(_cursor)]
PageNumber = Annotated[int, Query(alias="page", ge=1, le=10**6)]


@dataclass
class Sheet(Generic[Entry]):
    """One page of a console list."""

    rows: Sequence[Entry]
    number: int
    total: int
    goes_on: bool = False
    """There are more rows than were counted."""

    @property
    def last(self) -> int:
        return max(1, -(-self.total // ROWS_PER_PAGE))


def sheet(tx: Transaction, query: Select[Row], number: int) -> Sheet[Row]:
    """Past the end, it is the last page."""
    skipped = (number - 1) * ROWS_PER_PAGE
    rows = tx.db.scalars(query.offset(skipped).limit(ROWS_PER_PAGE)).all()
    if len(rows) < ROWS_PER_PAGE and (rows or not skipped):
        return Sheet(rows, number, skipped + len(rows))
    most = skipped + ROWS_COUNTED
    total = tx.count(query, most + 1)
    page = Sheet(rows, number, min(total, most), goes_on=total > most)
    return page if rows else sheet(tx, query, page.last)


def sheet_of(entries: Sequence[Entry], number: int) -> Sheet[Entry]:
    page = Sheet(entries, number, len(entries))
    page.number = min(number, page.last)
    page.rows = entries[(page.number - 1) * ROWS_PER_PAGE :][:ROWS_PER_PAGE]
    return page


def where_given(
    query: Select[Row], *filters: tuple[QueryableAttribute[Any], object]
) -> Select[Row]:
    """Keep the rows whose column equals the value, for each value that is not None."""
    return query.where(*(column == value for column, value in filters if value is not None))
