"""Where each row of a theatre list is: its room, its turn and its time."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from slotcall.common.spelling import folded
from slotcall.engines.theatre.problem import MOST_SURGERIES
from slotcall.features.exchange.sheets import cells
from slotcall.features.exchange.sheets.dates import Stamp
from slotcall.features.exchange.sheets.reading import Cell
from slotcall.features.exchange.sheets.table import Row
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import DayIn

_WORDS = {"first": 1, "last": MOST_SURGERIES}
_NO_ROOM = {"tba", "tbc", "tbd", "any", "addon", "standby", "unassigned", "unknown", "na", "none"}
_AFTERNOON = Stamp(None, time(13))

is_afternoon = cells.one_of(
    {
        False: "am,a.m.,morning,all day,full day,matin,manana",
        True: "pm,p.m.,afternoon,apres-midi,tarde",
    }
)


def position(cell: Cell) -> int:
    written = re.sub(r"^#|(st|nd|rd|th|\.)$", "", word := folded(cells.text(cell)))
    number = _WORDS.get(word) or cells.number(written)
    if number != int(number) or not 0 <= number < 1000:
        raise ValueError(f"{cell} is not a place on a list")
    return int(number)


def room_key(name: str) -> str:
    """The same for Theatre 1 and THEATRE 01, and empty for a word that means no room yet."""
    key = re.sub(r"[\W_]|(?<![0-9])0+(?=[0-9])", "", folded(name))
    return "" if key in _NO_ROOM else key


def time_of(row: Row, day: TheatreDay | DayIn) -> datetime | None:
    """A date's own time serves. Midnight is no time, but on a night list it is the next day's."""
    stamp, zone = row.get("start") or row["date"], ZoneInfo(day.timezone)
    is_night = day.end.astimezone(zone).date() > day.start.astimezone(zone).date()
    if stamp.time is None or (stamp.time == time.min and not (is_night and "start" in row)):
        if not row.get("afternoon"):
            return None
        stamp = _AFTERNOON
    elif row.get("afternoon") and not is_night and stamp.time.hour < 8:
        stamp = stamp._replace(time=stamp.time.replace(hour=stamp.time.hour + 12))
    at: datetime = stamp.instant(row["date"].day, zone)
    if stamp.day is None and at < day.start:
        later: datetime = stamp.instant(row["date"].day + timedelta(days=1), zone)
        return later if later <= day.end else at
    return at


class Turns:
    """Each row's place among those of its room, or if it names none, of its surgeon."""

    def __init__(
        self, rows: Iterable[tuple[Hashable, Row]], matches: Mapping[int, Surgery]
    ) -> None:
        """Each row comes with its day. `matches` is by the `id` of a row, as these are."""
        groups = defaultdict(list)
        for day, row in rows:
            room = room_key(row.get("room", ""))
            groups[day, room, "" if room else folded(row.get("surgeon", ""))].append(row)
        self.places: dict[int, int] = {}
        self.reordered: set[int] = set()
        for own in map(_in_order, groups.values()):
            self.places |= {id(row): place for place, row in enumerate(own, 1)}
            stored = {id(r): matches[id(r)].listed_order for r in own if id(r) in matches}
            known = {number: order for number, order in stored.items() if order is not None}
            was = sorted(known, key=known.__getitem__)
            self.reordered |= {now for now, then in zip(known, was, strict=True) if now != then}


def _in_order(rows: Sequence[Row]) -> list[Row]:
    """Where two surgeons share a room, each may number their own list from 1."""
    numbers = [row["order"] for row in rows if "order" in row]
    surgeons = list(dict.fromkeys(folded(row.get("surgeon", "")) for row in rows))
    restarts = len(set(numbers)) < len(numbers)

    def key(row: Row) -> tuple[bool, int, int]:
        surgeon = surgeons.index(folded(row.get("surgeon", ""))) if restarts else 0
        return row.get("afternoon", False), surgeon, row.get("order", MOST_SURGERIES - 1)

    return sorted(rows, key=key)
