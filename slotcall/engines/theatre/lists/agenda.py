"""The queues as they stand during the day: the plan, bent to what has happened since."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.lists import sessions
from slotcall.engines.theatre.lists.suite import Queues, Suite, numbered, turns
from slotcall.engines.theatre.model import Flags, Floats, Indices
from slotcall.engines.theatre.problem import Schedule, Session, Surgery

MOVE_A_LIST, REORDER_A_LIST, BREAK_A_LIST = 20.0, 30.0, 60.0
"""What a move must save: of a list not yet begun, within a list, and of or into one under way."""


class Facts(NamedTuple):
    """All that the desk knows of each surgery. A time that is still to come is NaN."""

    now: float
    room: Indices
    """-1 until it is sent to one."""
    started: Floats
    ended: Floats

    @classmethod
    def at_dawn(cls, size: int) -> "Facts":
        return cls(0.0, np.full(size, -1), np.full(size, np.nan), np.full(size, np.nan))

    @property
    def in_rooms(self) -> Flags:
        flags: Flags = (self.room >= 0) & np.isnan(self.ended)
        return flags

    def placed(self) -> list[int]:
        """Those that have started, in that order, and then those that were sent."""
        order = np.argsort(self.started, kind="stable")
        return [number for number in order.tolist() if self.room[number] >= 0]


class Agenda:
    """A *run* is surgeries of one surgeon that follow each other in a room. It moves as a whole."""

    def __init__(self, schedule: Schedule, surgeries: Sequence[Surgery], suite: Suite) -> None:
        self._suite, size, owned = suite, len(surgeries), sessions.by_surgery(schedule)
        self.closes = np.array([room.closes for room in schedule.rooms])
        suits = [[each.suits(room) for room in schedule.rooms] for each in surgeries]
        self.suits = np.array(suits, bool).reshape(size, len(schedule.rooms))
        promises = (
            0 if each.emergency else schedule.arrivals.get(each.id, 0) for each in surgeries
        )
        self.promise = np.array(list(promises), float)
        self.planned, self._order = _as_planned(schedule, surgeries, suite, owned)
        self.run = self._runs()
        self._owned = [
            (schedule.room_names.index(each.room), each, np.array(own))
            for each in schedule.sessions
            if (own := [n for n, s in enumerate(surgeries) if owned.get(s.id) is each])
        ]

    def queues(self, facts: Facts) -> Queues:
        """Emergencies that have no room yet are left for the desk to fit in."""
        placed, room = facts.placed(), facts.room.copy()
        latest = {self.run[number]: place for place, number in enumerate(placed)}
        waiting = [number for number in self._order if room[number] < 0]
        waiting.sort(key=lambda number: -latest.get(self.run[number], -1))
        free, kept = self.typically_free(facts), []
        homeless: dict[int, list[int]] = {}
        for number in waiting:
            run = self.run[number]
            home = room[placed[latest[run]]] if run in latest else self.planned[number]
            if run not in homeless and home >= 0 and self.takers(number, free)[home]:
                kept.append(self._append(number, home, room, free))
            else:
                homeless.setdefault(run, []).append(number)
        for own in sorted(homeless.values(), key=self._longest_first):
            for place, number in enumerate(own):
                follows = place and self.takers(number, free)[room[own[place - 1]]]
                home = room[own[place - 1]] if follows else self._best(own[place:], free, facts)
                kept.append(self._append(number, home, room, free))
        order, given = np.array(placed + kept, np.intp), np.zeros(len(room))
        return Queues(order, room, self.promise, given, facts.started, facts.now)

    def typically_free(self, facts: Facts) -> Floats:
        """When each room is ready for another surgery, going by mean lengths."""
        suite = self._suite
        free = np.maximum(suite.opens, facts.now)
        for number in facts.placed():
            room, start, end = facts.room[number], facts.started[number], facts.ended[number]
            start = self.soonest(number, free[room]) if np.isnan(start) else start
            end = max(start + suite.mean[number], facts.now) if np.isnan(end) else end
            free[room] = max(free[room], end + suite.turnover)
        return free

    def soonest(self, number: int, free: float) -> float:
        return float(max(free, self.promise[number], self._suite.earliest[number]))

    def takers(self, number: int, free: Floats) -> Flags:
        """The rooms in which it should end before they close; and those that close last.

        An emergency need only start by then.
        """
        suite, suits = self._suite, self.suits[number]
        needed = suite.mean[number] if suite.start_by[number] == np.inf else 1e-6
        in_time = np.maximum(free, self.soonest(number, 0)) + needed <= self.closes
        flags: Flags = suits & (in_time | (self.closes == self.closes[suits].max()))
        return flags

    def intrudes(self, numbers: Sequence[int], room: int, free: float, facts: Facts) -> bool:
        """Whether these would run into the session of another surgeon who still needs it."""
        start = self.soonest(numbers[0], free)
        end = start + (self._suite.mean[list(numbers)] + self._suite.turnover).sum()
        return self._suite.start_by[numbers[0]] == np.inf and any(
            owned == room
            and self._suite.surgeon[numbers[0]] != self._suite.surgeon[own[0]]
            and (facts.room[own] < 0).any()
            and session.start_minute < end
            and start < session.end_minute
            for owned, session, own in self._owned
        )

    def _best(self, numbers: list[int], free: Floats, facts: Facts) -> int:
        """The soonest free of the rooms that can take the first, and if possible all."""
        unfit = ~np.array([self.takers(number, free) for number in numbers])
        owned = [self.intrudes(numbers, room, at, facts) for room, at in enumerate(free)]
        return int(np.lexsort(np.array([free, owned, unfit.any(axis=0), unfit[0]]))[0])

    def _append(self, number: int, home: int, room: Indices, free: Floats) -> int:
        room[number] = home
        free[home] = self.soonest(number, free[home]) + self._suite.mean[number]
        free[home] += self._suite.turnover
        return number

    def _longest_first(self, run: list[int]) -> tuple[float, int, float]:
        choice = int(self.suits[run].all(axis=0).sum())
        return self.soonest(run[0], 0), choice, -float(self._suite.mean[run].sum())

    def _runs(self) -> Indices:
        run, surgeon = np.arange(len(self.planned)), self._suite.surgeon
        surgeons_last, rooms_last = dict[int, int](), dict[int, int]()
        for number in self._order:
            room, last = self.planned[number], surgeons_last.get(surgeon[number], -1)
            if last >= 0 and self.planned[last] == room and (room < 0 or rooms_last[room] == last):
                run[number] = run[last]
            surgeons_last[surgeon[number]] = rooms_last[room] = number
        return run


def _as_planned(
    schedule: Schedule, surgeries: Sequence[Surgery], suite: Suite, owned: dict[str, Session]
) -> tuple[Indices, list[int]]:
    """Each one's room or -1, and the order of all but emergencies.

    One that was added since the plan, and has no time, follows the rest of its list.
    """
    planned, names = np.full(len(surgeries), -1), schedule.room_names
    keys: dict[int, tuple[float, ...]] = {}
    starts = suite.session_start

    def last(among: Flags) -> int | None:
        return max((n for n in keys if among[n]), key=keys.__getitem__, default=None)

    def in_turn(number: int) -> tuple[bool, bool, int]:
        listed = surgeries[number].listed_order
        return surgeries[number].id not in schedule.planned_rooms, listed is None, listed or 0

    electives = sorted(np.flatnonzero(suite.start_by == np.inf).tolist(), key=in_turn)
    for step, number in enumerate(electives, 1):
        surgery, session = surgeries[number], owned.get(surgeries[number].id)
        given = schedule.planned_rooms.get(surgery.id)
        name = given or surgery.listed_room or (session.room if session else None)
        planned[number] = names.index(name) if name else -1
        own = last((suite.surgeon == suite.surgeon[number]) & (starts == starts[number]))
        if own is not None and not name:
            planned[number] = planned[own]
        ahead = last(planned == planned[number]) if name else None
        is_timed = given or (surgery.fixed_minute, surgery.listed_minute) != (None, None)
        is_with_own = own is not None and planned[own] == planned[number]
        if is_timed:
            keys[number] = schedule.arrivals.get(surgery.id, 0), step
        elif own is not None and is_with_own and (surgery.listed_order is None or not name):
            keys[number] = (*keys[own], -step)
        elif ahead is not None and not session:
            keys[number] = (*keys[ahead], step)
        else:
            keys[number] = starts[number] or schedule.arrivals.get(surgery.id, 0), step
    order, turn = np.array(sorted(keys, key=keys.__getitem__), np.intp), turns(surgeries)
    lists = numbered(zip(suite.surgeon, starts, strict=True))[order]
    for each in np.unique(lists):
        places = np.flatnonzero(lists == each)
        order[places] = order[places][turn[order[places]].argsort(kind="stable")]
    return planned, order.tolist()
