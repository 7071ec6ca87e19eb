"""Play the rooms' queues, scenario by scenario. When a surgery can start is decided here alone."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.compiled import kernel, lean_kernel
from slotcall.engines.theatre.lists.suite import Queues, Suite
from slotcall.engines.theatre.model import LONG_AGO, Flags, Floats, Indices
from slotcall.engines.theatre.tally import Played

COST, SURGEON_WAITING, IDLE, OVERTIME, PATIENT_WAITING, HARM = range(6)
"""The columns of `Outcome.totals`. `HARM` is what late emergencies and fixed times add."""

_UNCLASSED_MINUTE, _LATE_MINUTE, _LATE_AT_ALL = 50.0, 500.0, 1000.0
"""No saving is worth an emergency's delay, and a stated time matters more than none."""


class Outcome(NamedTuple):
    """Arrays are [scenario, surgery]."""

    start: Floats
    ready: Floats
    """When it could have started, but for its promise."""
    waiting: Floats
    idle: Floats
    room_end: Floats
    """[scenario, room]"""
    totals: Floats
    """[scenario, 6]"""

    @property
    def score(self) -> float:
        return float(self.totals[:, COST].mean() + self.totals[:, HARM].mean())

    def played(self, queues: Queues, durations: Floats, surgeries: Indices) -> Played:
        """With the columns of these surgeries only."""
        rooms = np.broadcast_to(queues.room, self.start.shape)[:, surgeries]
        parts = self.start, durations, self.waiting, self.idle
        start, duration, waiting, idle = (each[:, surgeries] for each in parts)
        return Played(rooms, start, duration, waiting, idle, self.room_end, self.totals[:, :HARM])


def blank(suite: Suite, scenarios: int) -> Outcome:
    start, ready, waiting, idle = np.zeros((4, scenarios, len(suite.mean)))
    ends, totals = np.zeros((scenarios, len(suite.opens))), np.zeros((scenarios, HARM + 1))
    return Outcome(start, ready, waiting, idle, ends, totals)


def play(suite: Suite, queues: Queues, durations: Floats) -> Outcome:
    """`durations` is [scenario, surgery]. Surgeries that are not in the order are left out."""
    outcome = blank(suite, len(durations))
    play_into(suite, queues, durations, outcome)
    return outcome


@kernel
def play_into(suite: Suite, queues: Queues, durations: Floats, outcome: Outcome) -> float:
    """The mean of the cost and the harm.

    Equipment and beds go to whoever is ready for them first, so with either, the rooms are played
    event by event. Each room's `due` is then a time before which nothing can happen in it.
    """
    order, size, rooms = queues.order, len(suite.mean), len(suite.opens)
    first, behind = _followers(order, queues.room, rooms)
    surgeons_last, patients_last = _leaders(order, suite.surgeon), _leaders(order, suite.patient)
    units, beds = np.empty(suite.first_unit[-1]), np.empty(suite.beds)
    end, vacated, due = np.empty(size + 1), np.empty(rooms), np.empty(rooms)
    head, inside = first.copy(), first.copy()
    by_events, total = len(units) + len(beds) > 0, 0.0
    for scenario in range(len(durations)):
        units[:], beds[:], vacated[:], inside[:], head[:] = LONG_AGO, LONG_AGO, -np.inf, -1, first
        end[:], end[-1], due[:], outcome.totals[scenario] = np.inf, -np.inf, -np.inf, 0.0
        placed, staying, is_blocked = 0, 0, False
        while placed < len(order) or staying:
            room = _least(due, 0, rooms) if by_events else queues.room[order[placed]]
            if inside[room] >= 0:
                vacated[room] = _leave(beds, end[inside[room]], suite.recovery[inside[room]])
                inside[room], staying = -1, staying - 1
            surgery = head[room]
            if surgery < 0:
                due[room] = np.inf
                continue
            room_ready = max(vacated[room] + suite.turnover, suite.opens[room])
            surgeon_ready = end[surgeons_last[surgery]] + suite.changeover[surgery]
            ready = max(room_ready, surgeon_ready, end[patients_last[surgery]] + suite.turnover)
            ready = max(ready, suite.earliest[surgery], queues.now)
            ready = max(ready, _equipment(suite.needs, suite.first_unit, units, surgery, LONG_AGO))
            start = max(ready, queues.promise[surgery])
            start = clear_of(suite.busy, surgery, start, suite.mean[surgery])
            start = start if np.isnan(queues.started[surgery]) else queues.started[surgery]
            if by_events and start > due[room]:
                due[room], is_blocked = start, is_blocked or start == np.inf
                continue

            end[surgery] = vacated[room] = start + durations[scenario, surgery]
            head[room], placed = behind[surgery], placed + 1
            _equipment(suite.needs, suite.first_unit, units, surgery, end[surgery] + suite.turnover)
            for other in range(rooms if is_blocked else 0):
                due[other] = start if due[other] == np.inf else due[other]
            due[room], is_blocked = end[surgery], False
            if len(beds) and suite.recovery[surgery] > 0:
                inside[room], staying = surgery, staying + 1
            outcome.start[scenario, surgery], outcome.ready[scenario, surgery] = start, ready
            _count(suite, queues, outcome, scenario, surgery, room_ready, surgeon_ready)
        total += _close(suite, queues.now, outcome, scenario, vacated)
    return total / len(durations)


@lean_kernel
def clear_of(spans: Floats, row: int, start: float, minutes: float) -> float:
    """The first time from `start` on at which so many minutes meet none of the row's spans."""
    for span in range(spans.shape[1]):
        if spans[row, span, 0] < start + minutes and start < spans[row, span, 1]:
            start = spans[row, span, 1]
    return start


@lean_kernel
def _count(
    suite: Suite,
    queues: Queues,
    outcome: Outcome,
    scenario: int,
    surgery: int,
    room_ready: float,
    surgeon_ready: float,
) -> None:
    """A surgeon waits from their first promise, and after that whenever they are ready."""
    start, promise, now = outcome.start[scenario, surgery], queues.promise[surgery], queues.now
    here_from = promise if surgeon_ready == -np.inf else surgeon_ready
    waiting = max(start - max(here_from, suite.earliest[surgery], now), 0.0)
    idle_from = max(room_ready, suite.session_start[surgery], queues.given[surgery], now)
    idle, fasting = max(start - idle_from, 0.0), max(start - max(promise, now), 0.0)
    totals = outcome.totals
    totals[scenario, HARM] += suite.delay_harm[surgery] * fasting
    totals[scenario, HARM] += harm(start, suite.start_by[surgery], now)
    waiting, fasting = waiting * suite.is_awaited[surgery], fasting * suite.is_awaited[surgery]
    outcome.waiting[scenario, surgery], outcome.idle[scenario, surgery] = waiting, idle
    totals[scenario, COST] += suite.waiting_cost[surgery] * waiting + idle
    totals[scenario, COST] += suite.patient_cost * fasting
    totals[scenario, SURGEON_WAITING] += waiting
    totals[scenario, IDLE] += idle
    totals[scenario, PATIENT_WAITING] += fasting


@lean_kernel
def harm(start: float, start_by: float, now: float) -> float:
    late = max(start - max(start_by, now), 0.0)
    if start_by == LONG_AGO:
        return _UNCLASSED_MINUTE * late
    is_missed = now <= start_by < start
    return _LATE_MINUTE * late + _LATE_AT_ALL * is_missed


@lean_kernel
def _close(suite: Suite, now: float, outcome: Outcome, scenario: int, vacated: Floats) -> float:
    for room in range(len(vacated)):
        overtime = max(vacated[room] - max(suite.overtime_from[room], now), 0.0)
        outcome.totals[scenario, OVERTIME] += overtime
        outcome.totals[scenario, COST] += suite.overtime_cost * overtime
        outcome.room_end[scenario, room] = vacated[room]
    return float(outcome.totals[scenario, COST] + outcome.totals[scenario, HARM])


@lean_kernel
def _equipment(
    needs: Flags, first_unit: Indices, units: Floats, surgery: int, until: float
) -> float:
    """When the soonest unit of each kind that it needs is free. It keeps them `until` then."""
    free = -np.inf
    for kind in range(len(first_unit) - 1):
        if needs[surgery, kind]:
            unit = _least(units, first_unit[kind], first_unit[kind + 1])
            free, units[unit] = max(free, units[unit]), max(units[unit], until)
    return free


@lean_kernel
def _leave(beds: Floats, end: float, recovery: float) -> float:
    """With no bed free, the patient begins to recover in the room."""
    bed = _least(beds, 0, len(beds))
    leaves: float = min(max(end, beds[bed]), end + recovery)
    beds[bed] = max(beds[bed], end + recovery)
    return leaves


@lean_kernel
def _least(minutes: Floats, first: int, stop: int) -> int:
    best, least = first, minutes[first]
    for number in range(first + 1, stop):
        if minutes[number] < least:
            best, least = number, minutes[number]
    return best


@kernel
def _followers(order: Indices, room: Indices, rooms: int) -> tuple[Indices, Indices]:
    """Each room's first surgery, and the one after each surgery; or -1."""
    first, behind = np.full(rooms, -1), np.full(len(room), -1)
    for surgery in order[::-1]:
        behind[surgery], first[room[surgery]] = first[room[surgery]], surgery
    return first, behind


@kernel
def _leaders(order: Indices, person: Indices) -> Indices:
    """The same person's surgery before each; or -1, which indexes an end that is long past."""
    latest, before = np.full(len(person), -1), np.full(len(person), -1)
    for surgery in order:
        before[surgery], latest[person[surgery]] = latest[person[surgery]], surgery
    return before
