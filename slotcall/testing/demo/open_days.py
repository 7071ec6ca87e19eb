"""The hospital works on weekdays, apart from England's public holidays."""

from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from slotcall.core.departments import closed
from slotcall.core.departments.models import Department

ZONE, HOLIDAYS = ZoneInfo("Europe/London"), "GB-ENG"
WEEKDAYS = range(5)
DAY = timedelta(days=1)


@cache
def is_open(day: date) -> bool:
    like_ours = Department(timezone=ZONE.key, holidays=HOLIDAYS)
    return day.weekday() in WEEKDAYS and not closed.holidays(like_ours, at(day, 9), at(day, 17))


def on_or_after(day: date) -> date:
    return day if is_open(day) else on_or_after(day + DAY)


def on_or_before(day: date) -> date:
    return day if is_open(day) else on_or_before(day - DAY)


def at(day: date, hour: int) -> datetime:
    return datetime.combine(day, time(hour), ZONE).astimezone(UTC)


def day_of(instant: datetime) -> date:
    return instant.astimezone(ZONE).date()
