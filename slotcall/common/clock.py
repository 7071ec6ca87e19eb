"""The present time, and local times as people type and read them."""

from collections.abc import Iterable
from datetime import UTC, date, datetime, time
from enum import StrEnum
from zoneinfo import ZoneInfo

from babel import dates

from slotcall.common.errors import Invalid
from slotcall.common.language import Language, ngettext, spoken
from slotcall.common.language import gettext as _


class UnclearLocalTime(Invalid):
    pass


class PartOfDay(StrEnum):
    MORNING = "morning"
    AFTERNOON = "afternoon"
    EVENING = "evening"


_HOURS = {PartOfDay.MORNING: (0, 12), PartOfDay.AFTERNOON: (12, 17), PartOfDay.EVENING: (17, 24)}


def part_of_day(instant: datetime, zone: ZoneInfo) -> PartOfDay:
    hour = instant.astimezone(zone).hour
    return next(part for part, hours in _HOURS.items() if hour < hours[1])


def hours_of(parts: Iterable[PartOfDay]) -> list[tuple[int, int]]:
    """The hours at which these parts begin and end, with those that touch joined."""
    edges: set[int] = set()
    for part in set(parts):
        edges ^= set(_HOURS[part])
    ordered = sorted(edges)
    return list(zip(ordered[::2], ordered[1::2], strict=True))


def utc_now() -> datetime:
    return datetime.now(UTC)


def from_local(day: date, at: time, zone: ZoneInfo, *, field: str | None = None) -> datetime:
    """The instant that a wall clock means, unless the clocks skip or repeat that time."""
    first = datetime.combine(day, at, zone)
    if _clocks_change_at(first):
        skipped = first.astimezone(UTC).astimezone(zone) != first
        trouble = "does not exist" if skipped else "happens twice"
        raise UnclearLocalTime(
            f"{at:%H:%M} on {long_date(day)} {trouble} in {zone.key}, because the clocks change. "
            "Choose another time.",
            field=field,
        )
    return first.astimezone(UTC)


def start_of_day(day: date, zone: ZoneInfo) -> datetime:
    return datetime.combine(day, time.min, zone).astimezone(UTC)


def age(born_on: date, day: date) -> int:
    return max(0, day.year - born_on.year - ((day.month, day.day) < (born_on.month, born_on.day)))


def long_date(day: date) -> str:
    """Tuesday 4 March 2031"""
    if spoken() is not Language.ENGLISH:
        return dates.format_date(day, "full", locale=spoken())
    return f"{day:%A} {day.day} {day:%B %Y}"


def day_and_month(day: date) -> str:
    """4 March"""
    if spoken() is not Language.ENGLISH:
        return dates.format_skeleton("MMMMd", day, locale=spoken())
    return f"{day.day} {day:%B}"


def weekday_name(weekday: int) -> str:
    return str(dates.get_day_names(locale=spoken())[weekday])


def short_date(day: date) -> str:
    """Tue 4 Mar 2031"""
    return f"{day:%a} {day.day} {day:%b %Y}"


def spoken_time(instant: datetime, zone: ZoneInfo) -> str:
    """9:30 am"""
    local = instant.astimezone(zone)
    if spoken() is not Language.ENGLISH:
        return dates.format_time(local, _("H:mm"), zone, spoken()) + _which_one(local)
    return (
        f"{local.hour % 12 or 12}:{local:%M} {'am' if local.hour < 12 else 'pm'}{_which_one(local)}"
    )


def wall_time(instant: datetime, zone: ZoneInfo) -> str:
    """09:30"""
    local = instant.astimezone(zone)
    return f"{local:%H:%M}{_which_one(local)}"


def in_words(instant: datetime, zone: ZoneInfo) -> str:
    """Tuesday 4 March 2031 at 9:30 am: how patients are told a time."""
    return _(
        "%(day)s at %(time)s",
        day=long_date(instant.astimezone(zone)),
        time=spoken_time(instant, zone),
    )


def in_brief(instant: datetime, zone: ZoneInfo) -> str:
    """Tue 4 Mar 2031, 09:30: how staff are shown a time."""
    return f"{short_date(instant.astimezone(zone))}, {wall_time(instant, zone)}"


def as_exported(instant: datetime, zone: ZoneInfo) -> str:
    """2031-03-04 09:30, with an offset only in the hour that happens twice."""
    local = instant.astimezone(zone)
    shown = local if _clocks_change_at(local) else local.replace(tzinfo=None)
    return shown.isoformat(" ", "seconds" if local.second else "minutes")


def length_in_words(minutes: int) -> str:
    """1 hour 30 minutes"""
    hours, rest = divmod(minutes, 60)
    units = ngettext("%d hour", "%d hours", hours), ngettext("%d minute", "%d minutes", rest)
    return " ".join(unit % count for count, unit in zip((hours, rest), units, strict=True) if count)


def _clocks_change_at(local: datetime) -> bool:
    return local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()


def _which_one(local: datetime) -> str:
    """Tells apart the two hours that share a name when the clocks go back."""
    return f" {local:%Z}" if _clocks_change_at(local) else ""
