"""Windows count the days on which a department is open, so that a weekend makes nobody late."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import date, timedelta

from sqlalchemy import func, select

from slotcall.common.clock import start_of_day
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import first_start, of_department
from slotcall.core.departments.models import Department
from slotcall.core.store.service import Transaction

WORKING_DAYS = 5


@dataclass(frozen=True)
class OpenDays:
    dates: list[date]
    """Rising."""

    def between(self, first: date, last: date) -> int:
        """How many come after `first`, up to and including `last`."""
        return max(0, bisect_right(self.dates, last) - bisect_right(self.dates, first))

    def after(self, first: date, count: int) -> date:
        """The open day that is `count` after `first`, or the last that is known."""
        index = min(bisect_right(self.dates, first) + count, len(self.dates)) - 1
        return max([first, *self.dates[index : index + 1]])


def load(
    tx: Transaction, department: Department, first: date, last: date | None = None
) -> OpenDays:
    """The days with slots. Before its calendar began, a department counts as open on weekdays."""
    zone = department.zone
    since = start_of_day(first, zone)
    until = start_of_day(last + timedelta(days=1), zone) if last else None
    # One of the database's days touches at most two local ones, so its first and last slots tell.
    edges = select(func.min(Slot.start), func.max(Slot.start)).group_by(func.date(Slot.start))
    found = tx.db.execute(edges.where(of_department(department.id, since, until)))
    dates = sorted({department.today(start) for starts in found for start in starts})
    if (tx.db.scalar(first_start(department.id)) or since) < since:
        return OpenDays(dates)
    began = min([*dates[:1], department.today(tx.now)])
    before = (first + timedelta(days=number) for number in range((began - first).days))
    return OpenDays([day for day in before if day.weekday() < WORKING_DAYS] + dates)
