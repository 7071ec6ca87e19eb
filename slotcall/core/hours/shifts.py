"""A day's working hours, and times in it as staff type them: it may run past midnight."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy.orm import Mapped, mapped_column

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.fields import Day, Input, WallTime


class Shift:
    """For a table whose rows an engine sees in minutes from their start."""

    timezone: Mapped[str]
    start: Mapped[datetime] = mapped_column(index=True)
    end: Mapped[datetime]

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def date(self) -> date:
        return self.start.astimezone(self.zone).date()

    @property
    def middle(self) -> datetime:
        return self.start + (self.end - self.start) / 2

    def minute_of(self, instant: datetime) -> float:
        return (instant - self.start) / timedelta(minutes=1)

    def time_of(self, minute: float) -> datetime:
        return self.start + timedelta(seconds=round(60 * minute))

    def nearest(self, at: time | None, near: datetime, field: str) -> datetime | None:
        """The instant with this time of day that is closest to `near`."""
        if at is None:
            return None
        local = near.astimezone(self.zone).replace(tzinfo=None)
        days = (local.date() + timedelta(days=shift) for shift in (-1, 0, 1))
        day = min(days, key=lambda day: abs(datetime.combine(day, at) - local))
        return from_local(day, at, self.zone, field=field)

    def require_sound(self) -> None:
        if not timedelta(minutes=1) <= self.end - self.start <= timedelta(hours=24):
            raise Invalid("The session must end after it starts, and within 24 hours.", field="end")


class TypedShift(Input):
    date: Day
    start: WallTime
    end: WallTime

    def instants(self, timezone: str) -> dict[str, datetime]:
        zone, last = ZoneInfo(timezone), self.date + timedelta(days=self.end <= self.start)
        return {
            "start": from_local(self.date, self.start, zone, field="start"),
            "end": from_local(last, self.end, zone, field="end"),
        }
