"""Scales for charts. Positions are percentages, so that text keeps its size at any width."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from math import ceil, floor, log10
from typing import NamedTuple
from zoneinfo import ZoneInfo

MOST_TICKS = 7
_MINUTE_STEPS = (15, 30, 60, 120, 180, 240, 360, 720)


class Tick(NamedTuple):
    value: float
    label: str


@dataclass(frozen=True)
class Axis:
    ticks: list[Tick]
    """Rising. The first and the last are the ends."""

    def at(self, value: float | datetime, *, upward: bool = False) -> str:
        share = self._share(value)
        return f"{1 - share if upward else share:.2%}"

    def across(self, start: float | datetime, end: float | datetime) -> str:
        return f"{max(0, self._share(end) - self._share(start)):.2%}"

    def _share(self, value: float | datetime) -> float:
        low, high = self.ticks[0].value, self.ticks[-1].value
        return min(1, max(0, (_as_number(value) - low) / (high - low)))


def number_axis(values: Iterable[float], label: str = "{:g}") -> Axis:
    """Round steps that cover the values. `label` is a format string."""
    low, high = _extent(values)
    least = (high - low or abs(high) / 10 or 1) / (MOST_TICKS - 2)
    power = 10.0 ** floor(log10(least))
    step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)
    return _stepped(low, high, step, lambda value: label.format(round(value, 10)))


def time_axis(instants: Iterable[datetime], zone: ZoneInfo, most_ticks: int = MOST_TICKS) -> Axis:
    """Steps that fall on round local times."""
    low, high = _extent(map(_as_number, instants))
    least = (high - low) / (most_ticks - 1)
    step = 60 * next((n for n in _MINUTE_STEPS if 60 * n >= least), 1440 * ceil(least / 86_400))
    offset = datetime.fromtimestamp(low, zone).utcoffset()

    def label(value: float) -> str:
        return f"{datetime.fromtimestamp(value, UTC).astimezone(zone):%H:%M}"

    return _stepped(low, high, step, label, -offset.total_seconds() if offset else 0)


def _as_number(value: float | datetime) -> float:
    return value.timestamp() if isinstance(value, datetime) else value


def _extent(values: Iterable[float]) -> tuple[float, float]:
    ordered = sorted(values) or [0]
    return ordered[0], ordered[-1]


def _stepped(
    low: float, high: float, step: float, label: Callable[[float], str], origin: float = 0
) -> Axis:
    first, last = floor(round((low - origin) / step, 9)), ceil(round((high - origin) / step, 9))
    values = (origin + number * step for number in range(min(first, last - 1), last + 1))
    return Axis([Tick(value, label(value)) for value in values])
