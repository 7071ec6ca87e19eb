"""A day as arrays, which every kernel reads."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.theatre.problem import Day, Surgery

Floats = NDArray[np.float64]
Singles = NDArray[np.float32]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

LONG_AGO = -100_000.0


class Theatre(NamedTuple):
    """Arrays have one entry for each surgery, unless they say otherwise.

    A state is the minute at which each *row* comes free: the rooms, then one row that is always
    free for the surgeons with a single surgery, then a row for each other surgeon. A room's row
    holds the end of its last surgery, so the room is ready a turnover later.
    """

    mean: Floats
    sd: Floats
    waiting_cost: Floats
    arrival: Floats
    emergency: Flags
    surgeon_row: Indices
    queue: Indices
    """The surgeries in first-come order, after the emergencies."""
    latest_start: Floats
    """[surgery, room]; minus infinity if the room cannot take it, and plus for at least one."""
    overtime_from: Floats
    """[room]"""
    opening: Floats
    """[row] The state if no room has a surgery."""
    pooled: bool
    """Whether it is the paper's day, on which it never matters which room is which."""
    now: float
    session: float
    turnover: float
    overtime_cost: float

    @property
    def rooms(self) -> int:
        return len(self.overtime_from)

    def promised(self, arrivals: Floats) -> "Theatre":
        """The same day, with no surgeon there before these times."""
        arrival = np.maximum(self.arrival, arrivals)
        return self._replace(
            arrival=arrival, queue=_queue(arrival, self.emergency, self.latest_start)
        )

    def confined(self, rooms: Indices) -> "Theatre":
        """The same day with each surgery kept to one room, or left alone where that is -1."""
        only = np.where(rooms[:, None] == np.arange(self.rooms), np.inf, -np.inf)
        latest_start = np.where(rooms[:, None] < 0, self.latest_start, only)
        return self._replace(latest_start=latest_start, pooled=False)


def build_theatre(day: Day, surgeries: Sequence[Surgery], now: float = 0) -> Theatre:
    earliest = day.earliest_starts()
    arrival = np.array([earliest[surgery.id] for surgery in surgeries], float)
    emergency = np.array([surgery.emergency for surgery in surgeries], bool)
    counts = Counter(surgery.surgeon_key for surgery in surgeries)
    shared = [surgeon for surgeon, count in counts.items() if count > 1]
    rows = {surgeon: row for row, surgeon in enumerate(shared, len(day.rooms) + 1)}
    vacated = [max(now, 0, room.ready_minute) - day.turnover_minutes for room in day.rooms]
    closing = [min(day.session_minutes, room.closes) for room in day.rooms]
    latest_start = _latest_starts(day, surgeries, np.maximum(arrival, now))
    return Theatre(
        mean=np.array([surgery.mean_minutes for surgery in surgeries], float),
        sd=np.array([surgery.sd_minutes for surgery in surgeries], float),
        waiting_cost=np.array([surgery.waiting_cost for surgery in surgeries], float),
        arrival=arrival,
        emergency=emergency,
        surgeon_row=np.array([rows.get(s.surgeon_key, len(day.rooms)) for s in surgeries], np.intp),
        queue=_queue(arrival, emergency, latest_start),
        latest_start=latest_start,
        overtime_from=np.array(closing, float),
        opening=np.array(vacated + [LONG_AGO] * (1 + len(shared)), float),
        pooled=not shared and bool((latest_start == np.inf).all()) and len(set(closing)) == 1,
        now=float(now),
        session=float(day.session_minutes),
        turnover=float(day.turnover_minutes),
        overtime_cost=float(day.overtime_cost),
    )


def _queue(arrival: Floats, emergency: Flags, latest_start: Floats) -> Indices:
    """Of two who arrive together, the one with fewer rooms goes first, or it may be left none."""
    choice = (latest_start >= arrival[:, None]).sum(axis=1)
    return np.lexsort((np.where(emergency, 0, choice), np.where(emergency, -np.inf, arrival)))


def _latest_starts(day: Day, surgeries: Sequence[Surgery], earliest: Floats) -> Floats:
    """A surgery should end before its room closes, unless none of its rooms closes later.

    An emergency need only start by then.
    """
    closes = np.array([room.closes for room in day.rooms])
    ready = np.array([room.ready_minute for room in day.rooms])
    usable = closes > np.maximum(earliest[:, None], ready)
    for number, surgery in enumerate(surgeries):
        if surgery.rooms:
            usable[number] &= [surgery.suits(room) for room in day.rooms]
    closes = np.where(usable, closes, -np.inf)
    needed = np.array([0 if surgery.emergency else surgery.mean_minutes for surgery in surgeries])
    closes_last = usable & (closes == closes.max(axis=1, keepdims=True))
    return np.where(closes_last, np.inf, closes - needed[:, None])
