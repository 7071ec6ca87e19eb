"""Dates and times as people write them. Whether the day or month is first is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from functools import cache, lru_cache
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from babel.dates import get_month_names

from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid
from slotcall.common.fields import in_known_years
from slotcall.common.language import Language
from slotcall.common.spelling import folded
from slotcall.features.exchange import side_fields
from slotcall.features.exchange.sheets import cells
from slotcall.features.exchange.sheets.options import DateOrder
from slotcall.features.exchange.sheets.reading import Cell

_EXCEL_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001  A spreadsheet's times have no zone.
_DAY_OF_BARE_TIMES = date(1900, 1, 1)
_CENTURY = 2000
_Time = time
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
_RANGE = re.compile(r"(.+?) ?(?:[-–—]|to) ?(.+)")


class Stamp(NamedTuple):
    day: date | None
    time: _Time | None
    until: _Time | None = None
    """The end of a range. In 09:00-10:00 it could be an offset instead, which `time` then has."""

    def settled(self, day: date | None, zone: ZoneInfo) -> "Stamp":
        """As a range or with an offset, but not both. An offset must be the zone's own."""
        day = self.day or day
        if not (self.time and self.time.tzinfo and self.until and day):
            return self
        local = self.time.replace(tzinfo=None)
        offsets = {datetime.combine(day, local.replace(fold=n), zone).utcoffset() for n in (0, 1)}
        is_offset = self.time.utcoffset() in offsets and (self.day or self.until <= local)
        if is_offset or (self.day and self.until <= local):
            return self._replace(until=None)
        return self._replace(time=local)

    def instant(self, day: date | None, zone: ZoneInfo) -> datetime:
        """`day` serves if the cell holds only a time."""
        at = self.settled(day, zone).time
        if not (day := self.day or day):
            raise Invalid("The time has no date.")
        if at is None:
            raise Invalid("The date has no time.")
        return datetime.combine(day, at).astimezone(UTC) if at.tzinfo else from_local(day, at, zone)


class DatesUnclear(Invalid):
    pass


def order_shown_by(numbered: Iterable[tuple[int, Cell]]) -> DateOrder | None:
    """From a date that only one order allows. None if no date depends on the order."""
    seen: dict[str, str] = {}
    for number, cell in numbered:
        if (
            isinstance(cell, str)
            and not _YEAR_FIRST.search(cell)
            and (found := _YEAR_LAST.search(cell[:60]))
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


def may_be_swapped(column: Iterable[Cell]) -> bool:
    """A spreadsheet that expects the other order swaps the dates that it can read.

    It leaves the rest as text: those whose day is over 12.
    """
    taken, left = [], []
    for cell in column:
        if isinstance(value := _from_serial(cell), date):
            taken.append(value)
        elif isinstance(cell, str) and (found := _YEAR_LAST.match(cell)):
            left.append(max(int(found[1]), int(found[2])))
    could_differ = any(each.day != each.month for each in taken)
    return could_differ and max(each.day for each in taken) <= 12 < min(left, default=0)


def swapped_back(cell: Cell) -> Cell:
    value = _from_serial(cell)
    return value.replace(month=value.day, day=value.month) if isinstance(value, date) else cell


@lru_cache(maxsize=50_000)
def stamp(cell: Cell, order: DateOrder | None) -> Stamp:
    found = _read(cell, order)
    if found.day and found.day.year < 100:
        found = found._replace(day=found.day.replace(year=found.day.year + _CENTURY))
    elif found.day and found.time and found.day <= _DAY_OF_BARE_TIMES:
        found = found._replace(day=None)
    if found.day:
        in_known_years(found.day)
    return found


def birth_date(cell: Cell, order: DateOrder | None, today: date) -> tuple[date, bool]:
    """Also say if its year had two digits, and is taken as the latest that has come."""
    day = _read(cell, order).day
    if day is None:
        raise ValueError(f"{cell} needs a day, a month and a year")
    if is_short := day.year < 100:
        day = day.replace(year=day.year + _CENTURY)
        day = day.replace(year=day.year - 100) if day > today else day
    return side_fields.birth_date(day, today), is_short


def _from_serial(cell: Cell) -> Cell:
    if isinstance(cell, str) and re.fullmatch(r"\d{5}([.,]\d+)?|0[.,]\d{3,}", cell):
        cell = float(cell.replace(",", "."))
    if isinstance(cell, int | float) and (10_000 <= cell < 110_000 or 0 <= cell < 1):
        moment = _EXCEL_EPOCH + timedelta(seconds=round(cell * 86_400))
        return moment.time() if cell < 1 else moment if cell % 1 else moment.date()
    return cell


def _read(cell: Cell, order: DateOrder | None) -> Stamp:
    """A year of two digits is left as it is."""
    cell = _from_serial(cell)
    if isinstance(cell, datetime):
        rounded = (cell + timedelta(milliseconds=500)).replace(microsecond=0)
        return Stamp(rounded.date(), rounded.time())
    if isinstance(cell, date):
        return Stamp(cell, None)
    if isinstance(cell, time):
        return Stamp(None, cell)
    if isinstance(cell, float) and not cell.is_integer():
        cell = f"{cell:.2f}"  # 9.30, typed as a time.
    try:
        day, rest = _split(written := folded(cells.text(cell)), order)
        is_iso = re.search(r"\dt\d", written)
        return Stamp(day, *_times(rest, may_be_range=not is_iso)) if rest else Stamp(day, None)
    except (ValueError, KeyError):
        raise ValueError(
            f"{str(cell)[:60]} is not a date or time, such as 2031-03-04 09:30"
        ) from None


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
    # The year 00 does not exist, and is read as 2000.
    return date(year or _CENTURY, month, day), re.sub(
        r"^[\s,t]*(at |a las? |a )?", "", written[found.end() :]
    )


def _times(written: str, *, may_be_range: bool) -> tuple[time, time | None]:
    """One time, or the two ends of a range."""
    one = until = None
    with suppress(ValueError):
        one = _time(written)
    if may_be_range and (found := _RANGE.fullmatch(written)):
        with suppress(ValueError):
            start, until = _time(found[1]), _time(found[2])
            later = start.replace(hour=start.hour % 12 + 12)
            if (
                not (start.tzinfo or until.tzinfo)
                and "p" in found[2]
                and not re.search("[ap]", found[1])
                and later < until
            ):
                start = later  # As in 2-2:30pm.
            one = one if one and one.replace(tzinfo=None) == start else start
    if one is None:
        raise ValueError
    return one, until and until.replace(tzinfo=None)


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
