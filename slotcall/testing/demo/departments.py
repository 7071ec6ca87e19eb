"""Departments that keep public holidays, and whose weekly hours reach into the past."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import time, timedelta
from typing import Any, NamedTuple

from slotcall.core.booking.schemas import OpenPeriod
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn, VisitTypeIn
from slotcall.core.hours import weekly
from slotcall.core.hours.schemas import WeeklyHoursIn
from slotcall.core.store.service import Transaction
from slotcall.testing.demo import open_days

HISTORY = timedelta(weeks=3)


class Session(NamedTuple):
    """Of every weekday."""

    start: time
    end: time
    visit_type_ids: Sequence[int] = ()


def at_founding(tx: Transaction) -> Transaction:
    """Before the oldest referral."""
    return replace(tx, now=open_days.at(open_days.day_of(tx.now) - timedelta(weeks=16), 9))


def add(tx: Transaction, name: str, **details: Any) -> Department:
    given = DepartmentIn(name=name, timezone=open_days.ZONE.key, change_notice_hours=24, **details)
    department = records.add_department(at_founding(tx), given)
    department.holidays = open_days.HOLIDAYS
    tx.db.flush()
    return department


def add_visit_type(tx: Transaction, department: Department, name: str, **details: Any) -> VisitType:
    given = VisitTypeIn(department_id=department.id, name=name, **details)
    return visit_types.add(at_founding(tx), given)


def add_resource(tx: Transaction, department: Department, name: str) -> Resource:
    return records.add_resource(at_founding(tx), ResourceIn(department_id=department.id, name=name))


def set_hours(tx: Transaction, resource: Resource, sessions: Sequence[Session], weeks: int) -> None:
    periods = [
        OpenPeriod(weekday=weekday, **session._asdict())
        for weekday in open_days.WEEKDAYS
        for session in sessions
    ]
    back_then = replace(tx, now=open_days.at(open_days.day_of(tx.now) - HISTORY, 7))
    weekly.put(back_then, resource.id, WeeklyHoursIn(periods=periods, weeks_ahead=weeks))
    weekly.roll(tx, resource.id)
