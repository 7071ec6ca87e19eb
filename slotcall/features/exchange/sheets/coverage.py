"""What a file speaks for. Only within that can the lack of a row mean that something has gone."""

from collections import Counter
from collections.abc import Hashable, Iterable
from datetime import date
from typing import Any

from slotcall.common.spelling import number_key
from slotcall.features.exchange.sheets.options import Options

SUSPICIOUS_FROM, SUSPICIOUS_SHARE = 5, 0.2


class Coverage:
    def __init__(self, options: Options) -> None:
        self._options = options
        self._days: dict[Hashable, tuple[date, date]] = {}
        self.spared: set[str] = set()
        self.has_blind_spot = False
        """A bad row could be about anyone."""
        self._here, self._going = Counter[Hashable](), Counter[Hashable]()

    @property
    def owners(self) -> list[Any]:
        """The departments, resources or suites that its rows name."""
        return list(self._days)

    def add(self, owner: Hashable, day: date) -> None:
        first, last = self._days.get(owner, (day, day))
        self._days[owner] = min(first, day), max(last, day)

    def days_of(self, owner: Hashable) -> tuple[date, date]:
        first, last = self._days[owner]
        return self._options.first_day or first, self._options.last_day or last

    def covers(self, owner: Hashable, day: date) -> bool:
        return owner in self._days and self.days_of(owner)[0] <= day <= self.days_of(owner)[1]

    def spare(self, numbers: Iterable[str]) -> None:
        """A patient whose row is bad has not gone."""
        keys = set(map(number_key, numbers))
        self.spared |= keys
        self.has_blind_spot |= not keys

    def count(self, group: Hashable, *, is_going: bool) -> None:
        """For each thing here that the file covers. A group is, say, one resource's day."""
        self._here[group] += 1
        self._going[group] += is_going

    def is_suspicious(self, removed: int) -> bool:
        """As when an export was cut short, or left out a room."""
        share = removed / max(1, self._here.total())
        emptied = (count for group, count in self._going.items() if count == self._here[group])
        return (removed > 1 and share > 0.5) or (
            removed >= SUSPICIOUS_FROM
            and (share > SUSPICIOUS_SHARE or max(emptied, default=0) >= SUSPICIOUS_FROM)
        )
