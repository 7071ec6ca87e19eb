"""One time-of-day axis for options that fall on different dates."""

from collections.abc import Iterable
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

from slotcall.app.web.charts import time_axis
from slotcall.features.combinations.schemas import Option

_COMMON_DAY = date(2000, 1, 1)


class DayScale:
    def __init__(self, options: Iterable[Option], zone: ZoneInfo) -> None:
        self.zone = zone
        edges = [
            self.place(option, edge)
            for option in options
            if option.same_day
            for edge in (option.visits[0].start, option.visits[-1].end)
        ]
        self.axis = time_axis(edges, ZoneInfo("UTC"))

    def place(self, option: Option, instant: datetime) -> datetime:
        """By the clock on the wall, so that dates either side of a clock change line up."""
        own_day = option.visits[0].start.astimezone(self.zone).date()
        return instant.astimezone(self.zone).replace(tzinfo=UTC) - (own_day - _COMMON_DAY)
