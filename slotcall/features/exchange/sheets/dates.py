"""Dates and times as people write them. Whether the day or month is first is never guessed."""

import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from babel.dates import get_month_names

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.fields import FIRST_BIRTH_YEAR, in_known_years
from slotcall.common.language import Language
from slotcall.common.spelling import folded
from slotcall.features.exchange.sheets.options import DateOrder
from slotcall.features.exchange.sheets.reading import Cell

_EXCEL_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001  A spreadsheet's times have no zone.
_CENTURY = 2000
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+(\d{4}|\d\d)\b(?!:)")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?!\d)|^(\d{4})(\d\d)(\d\d)(?!\d)")
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"[-/., ]+(?:de )?(?P<year>\d{4}|\d\d)\b(?!:)"
_NAMED = (
    re.compile(rf"\b{_DAY}[-/. ]*(?:de |of )?(?P<month>[a-z]{{3,}}){_YEAR}"),
    re.compile(rf"\b(?P<month>[a-z]{{3,}})[-/. ]+{_DAY}{_YEAR}"),
)
_TIME = re.compile(
    r"(?P<hour>\d\d?)(?: ?[:h.]? ?(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?| ?h)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?(?P<offset>z|utc|[-+]\d\d(?::?\d\d)?)?"
)


class Stamp(NamedTuple):
    day: date | None
    time: time | None

    def instant(self, day: date | None, zone: ZoneInfo) -> datetime:
        """`day` serves if the cell holds only a time."""
        if not (day := self.day or day):
            raise Invalid("The time has no date.")
        if self.time is None:
            raise Invalid("The date has no time.")
        if self.time.tzinfo:
            return datetime.combine(day, self.time).astimezone(UTC)
        return from_local(day, self.time, zone)


class DatesUnclear(Invalid):
    pass


def order_shown_by(cells: Iterable[tuple[int, Cell]]) -> DateOrder | None:
    """From a date that only one order allows. None if no date depends on the order."""
    seen: dict[str, str] = {}
    for number, cell in cells:
        if (
            isinstance(cell, str)
            and not _YEAR_FIRST.search(cell)
            and (found := _YEAR_LAST.search(cell))
        ):
            first, second = int(found[1]), int(found[2])
            if first != second and min(first, second) <= 12 and max(first, second) <= 31:
                order = "dmy" if first > 12 else "mdy" if second > 12 else "either"
                seen.setdefault(order, f"{found[0]} in row {number}")
    if "dmy" in seen and "mdy" in seen:
        cause = f"{seen['dmy']} has the day first, but {seen['mdy']} has the month first."
    elif seen.keys() == {"either"}:
        cause = f"{seen['either']} could have the day or the month first."
    else:
        return "dmy" if "dmy" in seen else "mdy" if "mdy" in seen else None
    raise DatesUnclear(f"{cause} Say which comes first in this file.", field="dates")


@lru_cache(maxsize=50_000)
def stamp(cell: Cell, order: DateOrder | None) -> Stamp:
    found = _read(cell, order)
    if found.day and found.day.year < 100:
        found = found._replace(day=found.day.replace(year=found.day.year + _CENTURY))
    if found.day:
        in_known_years(found.day)
    return found


def birth_date(cell: Cell, order: DateOrder | None) -> date:
    day = _read(cell, order).day
    if day is None or day.year < 100:
        raise ValueError(f"{cell} needs a day, a month and the year in full")
    return in_known_years(day, FIRST_BIRTH_YEAR)


def _read(cell: Cell, order: DateOrder | None) -> Stamp:
    """A year of two digits is left as it is."""
    if isinstance(cell, str) and re.fullmatch(r"\d{5}([.,]\d+)?|0[.,]\d{3,}", cell):
        cell = float(cell.replace(",", "."))
    if isinstance(cell, int | float) and (10_000 <= cell < 110_000 or 0 <= cell < 1):
        moment = _EXCEL_EPOCH + timedelta(seconds=round(cell * 86_400))
        cell = moment.time() if cell < 1 else moment if cell % 1 else moment.date()
    if isinstance(cell, datetime):
        rounded = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return Stamp(rounded.date(), rounded.time())
    if isinstance(cell, date):
        return Stamp(cell, None)
    if isinstance(cell, time):
        return Stamp(None, cell)
    try:
        day, rest = _split(folded(str(cell)), order)
        return Stamp(day, _time(rest) if rest else None)
    except (ValueError, KeyError):
        raise ValueError(f"{cell} is not a date or time, such as 2031-03-04 09:30") from None


def _split(written: str, order: DateOrder | None) -> tuple[date | None, str]:
    if found := _YEAR_FIRST.search(written):
        year, month, day = map(int, filter(None, found.groups()))
    elif found := _YEAR_LAST.search(written):
        day, month, year = map(int, found.groups())
        if order == "mdy":
            day, month = month, day
    elif found := next(filter(None, (each.search(written) for each in _NAMED)), None):
        year, month, day = int(found["year"]), _months()[found["month"]], int(found["day"])
    else:
        return None, written
    if re.search(r"\d", written[: found.start()]):
        raise ValueError
    return date(year, month, day), re.sub(r"^[\s,t]*(at |a las? |a )?", "", written[found.end() :])


def _time(written: str) -> time:
    if not (found := _TIME.fullmatch(written)):
        raise ValueError
    hour = int(found["hour"])
    if found["half"]:
        if not 1 <= hour <= 12:
            raise ValueError
        hour = hour % 12 + 12 * (found["half"] == "p")
    offset = (found["offset"] or "").replace("utc", "z").upper()
    minute, second = found["minute"] or "00", found["second"] or "00"
    return time.fromisoformat(f"{0 if hour == 24 else hour:02}:{minute}:{second}{offset}")


@cache
def _months() -> dict[str, int]:
    widths: tuple[Literal["wide", "abbreviated"], ...] = "wide", "abbreviated"
    return {
        folded(name).rstrip("."): number
        for language in Language
        for width in widths
        for number, name in get_month_names(width, locale=language).items()
    }
