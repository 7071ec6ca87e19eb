"""Sum up the scenarios of a played day as a forecast."""

import time
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from slotcall.engines.theatre import sampling
from slotcall.engines.theatre.lists import sessions
from slotcall.engines.theatre.model import Flags, Floats
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.problem import USUAL_SPREAD, Day, Session, Surgery
from slotcall.engines.theatre.result import (
    AT_RISK_CHANCE,
    ON_TIME_MINUTES,
    Forecast,
    ListForecast,
    Quantiles,
    RoomForecast,
    SurgeryForecast,
)
from slotcall.engines.theatre.tally import Played

_SLIVER = 1e-6
"""Minutes that are rounding error, not lateness."""
_SPARE_FAILS, _SPARE_STEP = 0.2, 5


def describe(
    day: Day,
    arrivals: Mapping[str, float],
    surgeries: Sequence[Surgery],
    played: Played,
    began: float,
) -> Forecast:
    summary = _Summary(day, surgeries, played)
    cost, waiting, idle, overtime, patient_waiting = map(_mean, played.totals.T)
    return Forecast(
        expected_cost=cost,
        waiting_minutes=waiting,
        idle_minutes=idle,
        overtime_minutes=overtime,
        patient_waiting_minutes=patient_waiting,
        surgeries=tuple(summary.of_surgeries(arrivals)),
        rooms=tuple(summary.of_rooms()),
        lists=tuple(summary.of_lists()),
        expected_end=summary.expected_end(played.room_end.max(axis=1)),
        overtime_chance=_chance(summary.runs_over.sum(axis=1) > 0),
        stranded=tuple(day.stranded()) if isinstance(day, Moment) else (),
        seconds=time.perf_counter() - began,
    )


class _Summary:
    def __init__(self, day: Day, surgeries: Sequence[Surgery], played: Played) -> None:
        self._day, self._surgeries, self._played = day, surgeries, played
        self._now = day.now_minute if isinstance(day, Moment) else 0
        self._sessions = sessions.by_surgery(day)
        self._overtime_from = np.array([min(day.session_minutes, r.closes) for r in day.rooms])
        self._ends, self._due = played.start + played.duration, self._overtime_from[played.room]
        self._likely_room = [int(np.bincount(rooms).argmax()) for rooms in played.room.T]
        self._lists = defaultdict(list)
        for number in played.start.mean(axis=0).argsort(kind="stable").tolist():
            session = self._sessions.get(surgeries[number].id)
            self._lists[surgeries[number].surgeon_key, session or self._likely_room[number]].append(
                number
            )
        for numbers in self._lists.values():
            session = self._sessions.get(surgeries[numbers[0]].id)
            if session:
                self._due[:, numbers] = session.end_minute
            else:
                self._due[:, numbers] = np.minimum(
                    self._due[:, numbers], self._next_session(numbers)
                )
        self._overruns = self._ends > self._due + _SLIVER
        self._another = _lengths_of_another(len(played.room))
        self.runs_over = played.room_end > self._overtime_from + _SLIVER

    def of_surgeries(self, arrivals: Mapping[str, float]) -> Iterator[SurgeryForecast]:
        played = self._played
        starts, ends = _quantiles(played.start), _quantiles(self._ends)
        for number, surgery in enumerate(self._surgeries):
            promise = None if surgery.emergency else arrivals.get(surgery.id)
            start, room = played.start[:, number] - _SLIVER, self._likely_room[number]
            start_by = surgery.start_by_minute
            yield SurgeryForecast(
                id=surgery.id,
                start=starts[number],
                end=ends[number],
                waiting_minutes=_mean(played.waiting[:, number]),
                on_time_chance=(
                    None if promise is None else _chance(start <= promise + ON_TIME_MINUTES)
                ),
                likely_room=self._day.rooms[room].name,
                room_chance=_chance(played.room[:, number] == room),
                overrun_chance=_chance(self._overruns[:, number]),
                late_chance=None if start_by is None else _chance(start > start_by),
            )

    def of_rooms(self) -> Iterator[RoomForecast]:
        for number, name in enumerate(self._day.room_names):
            ends, paid_until = self._played.room_end[:, number], self._overtime_from[number]
            owned = (each.end_minute for each in self._day.sessions if each.room == name)
            free_from = np.maximum(self._free_from(number), max(owned, default=0))
            yield RoomForecast(
                name,
                self.expected_end(ends),
                _chance(self.runs_over[:, number]),
                _mean(np.maximum(ends - max(paid_until, self._now), 0)),
                self._spare(paid_until - free_from),
            )

    def of_lists(self) -> Iterator[ListForecast]:
        for numbers in self._lists.values():
            yield self._list(numbers, self._sessions.get(self._surgeries[numbers[0]].id))
        for session in self._day.sessions:
            if (session.surgeon_key, session) not in self._lists and session.end_minute > self._now:
                yield self._empty(session)

    def expected_end(self, ends: Floats) -> float | None:
        """In a scenario without another surgery, the room is done now."""
        return _mean(np.maximum(ends, self._now)) if np.isfinite(ends).any() else None

    def _next_session(self, numbers: list[int]) -> float:
        """When the room of a list that has no session is next wanted for one."""
        room, start = (
            self._day.rooms[self._likely_room[numbers[0]]],
            self._played.start[:, numbers[0]],
        )
        starts = (each.start_minute for each in self._day.sessions if each.room == room.name)
        return min((minute for minute in starts if minute > np.median(start)), default=np.inf)

    def _list(self, numbers: list[int], session: Session | None) -> ListForecast:
        surgeries, room = self._surgeries, self._likely_room[numbers[-1]]
        end, waiting = (
            self._ends[:, numbers].max(axis=1),
            {s.id for s in self._day.to_come() if not s.emergency},
        )
        chances = self._overruns.mean(axis=0)
        risky = (surgeries[number].id for number in numbers if chances[number] >= AT_RISK_CHANCE)
        return ListForecast(
            surgeon=surgeries[numbers[0]].surgeon,
            room=self._day.rooms[room].name,
            surgeries=tuple(surgeries[number].id for number in numbers),
            due_minute=float(np.median(self._due[:, numbers[-1]])),
            end=_quantiles(end[:, None])[0],
            overrun_chance=_chance(self._overruns[:, numbers].sum(axis=1) > 0),
            at_risk=tuple(name for name in risky if name in waiting),
            spare_minutes=self._spare(self._slack(end, room, session)),
        )

    def _empty(self, session: Session) -> ListForecast:
        room = self._day.rooms[self._day.room_names.index(session.room)]
        start = max(session.start_minute, room.ready_minute, self._now)
        slack = np.full(len(self._another), min(session.end_minute, room.closes) - start)
        due, spare = session.end_minute, self._spare(slack)
        return ListForecast(session.surgeon, room.name, (), due, None, 0, (), spare)

    def _slack(self, end: Floats, room: int, session: Session | None) -> Floats:
        """With no session, a list can fill the gap after it, or push others up to a session."""
        day, turnover = self._day, self._day.turnover_minutes
        if session:
            return min(session.end_minute, day.rooms[room].closes) - end - turnover
        middle, name = np.median(end), day.rooms[room].name
        later = [s.start_minute for s in day.sessions if s.room == name and s.end_minute > middle]
        slack: Floats = self._overtime_from[room] - self._free_from(room)
        if later:
            is_before = np.median(self._played.start, axis=0) < min(later)
            ends = np.where((self._played.room == room) & is_before, self._ends, -np.inf)
            slack = min(later) - np.maximum(end, ends.max(axis=1)) - 2 * turnover
        follows = (self._played.room == room) & (self._played.start >= end[:, None])
        following = np.where(follows, self._played.start, np.inf).min(axis=1)
        if not later and np.isfinite(following).all():
            slack = np.maximum(slack, following - end - 2 * turnover)
        return slack

    def _free_from(self, room: int) -> Floats:
        ready = max(self._day.rooms[room].ready_minute, self._now, 0)
        free: Floats = np.maximum(
            self._played.room_end[:, room] + self._day.turnover_minutes, ready
        )
        return free

    def _spare(self, slack: Floats) -> int:
        longest = np.quantile(slack / self._another, _SPARE_FAILS)
        return max(int(longest // _SPARE_STEP), 0) * _SPARE_STEP


def _lengths_of_another(scenarios: int) -> Floats:
    """Of a surgery with the usual spread, as shares of its mean."""
    variance = np.log1p(USUAL_SPREAD**2)
    random = sampling.generator(0, sampling.Stream.ANOTHER_SURGERY)
    return random.lognormal(-variance / 2, np.sqrt(variance), scenarios)


def _quantiles(minutes: Floats) -> list[Quantiles]:
    columns = np.quantile(minutes, (0.1, 0.5, 0.9), axis=0).round(2)
    return [Quantiles(*column) for column in columns.T.tolist()]


def _mean(values: Floats) -> float:
    return round(float(values.mean()), 2)


def _chance(outcomes: Flags) -> float:
    return round(float(outcomes.mean()), 4)
