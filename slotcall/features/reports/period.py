"""The days that a report covers."""

from datetime import date, timedelta
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement
from sqlalchemy.orm import QueryableAttribute

from slotcall.common.clock import start_of_day
from slotcall.common.errors import Invalid
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import resources_of
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Transaction

USUAL_DAYS, MOST_DAYS = 28, 731


class Days(NamedTuple):
    department: Department
    first: date
    last: date

    def cover(self, instant: QueryableAttribute[Any]) -> ColumnElement[bool]:
        zone = self.department.zone
        until = start_of_day(self.last + timedelta(days=1), zone)
        return (instant >= start_of_day(self.first, zone)) & (instant < until)

    def appointments(self, tx: Transaction) -> ColumnElement[bool]:
        """Those that ended a wait in these days, which a series' later sessions do not.

        They are found by resource, so that years of others are not read.
        """
        own = [each.id for each in resources_of(tx, self.department)]
        stands = Appointment.stands & (Referral.session.is_(None) | (Referral.session == 1))
        return Appointment.resource_id.in_(own) & self.cover(Appointment.start) & stands


def days(tx: Transaction, department: Department, first: date | None, last: date | None) -> Days:
    """By default, the four weeks up to today."""
    last = last or max(department.today(tx.now), first or date.min)
    first = first or last - timedelta(days=USUAL_DAYS - 1)
    if last < first:
        raise Invalid("The last day is before the first.", field="last_day")
    if (last - first).days >= MOST_DAYS:
        raise Invalid("A report covers at most two years.", field="last_day")
    return Days(department, first, last)
