"""What every kind of import has in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, ClassVar, Literal, NamedTuple
from zoneinfo import ZoneInfo

from sqlalchemy import ARRAY, bindparam, func, insert, select, update

from slotcall.common.errors import Invalid
from slotcall.common.spelling import folded
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import departments
from slotcall.core.store.db import Json, Table, in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.sheets.columns import Column
from slotcall.features.exchange.sheets.options import Options
from slotcall.features.exchange.sheets.table import Row

LONGEST_OVERNIGHT = timedelta(hours=16)


class Outcome(NamedTuple):
    effect: Literal["added", "updated", "unchanged"]
    text: str = ""


UNCHANGED = Outcome("unchanged")


class Importer(ABC):
    """Loads what the rows concern in a few queries, takes them one by one, and writes in bulk.

    A preview is the same without `write`. `take` must change nothing if it refuses a row.
    """

    columns: ClassVar[Sequence[Column]]
    example: ClassVar[Sequence[str]]

    def __init__(self, tx: Transaction, rows: Sequence[Row], options: Options) -> None:
        self.tx, self.rows, self.options = tx, rows, options
        self._departments = {folded(each.name): each for each in departments(tx)}
        only = next(iter(self._departments.values())) if len(self._departments) == 1 else None
        self._default = tx.get(Department, options.department_id) if options.department_id else only
        self.notes: list[str] = []
        """For the report, about the whole file."""
        self.load()

    @abstractmethod
    def load(self) -> None: ...

    @abstractmethod
    def take(self, row: Row) -> Outcome: ...

    @abstractmethod
    def write(self) -> None: ...

    @staticmethod
    @abstractmethod
    def export(tx: Transaction, department_id: int | None) -> Iterable[Json]:
        """Rows by field, which import again unchanged."""

    def department_of(self, row: Row) -> Department:
        if "department" not in row:
            if self._default is None:
                raise Invalid("It names no department, and none was chosen for the file.")
            return self._default
        if found := self._departments.get(folded(row["department"])):
            return found
        raise Invalid(f"There is no department {row['department']}.")


def day_of(row: Row, field: str) -> date | None:
    if field in row and row[field].day is None:
        raise Invalid(f"{field.replace('_', ' ').capitalize()} has no date.")
    return row[field].day if field in row else None


def span_of(row: Row, zone: ZoneInfo) -> tuple[datetime, datetime | None]:
    """The start may be in one cell or two. An end with no date may be after midnight."""
    if "start" not in row and "date" not in row:
        raise Invalid("It has no start.")
    start = (row.get("start") or row["date"]).instant(day_of(row, "date"), zone)
    if "end" not in row:
        return start, None
    day = start.astimezone(zone).date()
    end = row["end"].instant(day, zone)
    if end <= start and row["end"].day is None:
        next_day = row["end"].instant(day + timedelta(days=1), zone)
        if next_day - start <= LONGEST_OVERNIGHT or row["end"].time == time.min:
            end = next_day
    if end <= start:
        raise Invalid("The end is not after the start.")
    return start, end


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
    changing = update(table).where(table.id == bindparam("row_id"))
    for part in in_parts(sorted(values)):
        tx.db.connection().execute(changing, [values[each] | {"row_id": each} for each in part])
