"""Promise times down one room's queue, and price it as if the room shared nothing with others."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.compiled import lean_kernel, summing_kernel
from slotcall.engines.theatre.lists.brief import Brief
from slotcall.engines.theatre.lists.playing import clear_of, harm
from slotcall.engines.theatre.lists.suite import Suite
from slotcall.engines.theatre.model import Flags, Floats, Indices, Singles

BROKEN = 1e5
"""The penalty for a rule that a plan must keep."""
_CUT_LIST, _NOT_AT_ROOMS_END, _NOT_AS_LISTED = 2000.0, 300.0, 300.0
_KEPT_FROM_SESSION = 10_000.0
_SAFELY = 1.5
"""Standard deviations to spare before a fixed time."""
_NEW_TIME, _MINUTE_MOVED, _NEW_ROOM, _NEAR_ENOUGH = 60.0, 0.3, 20.0, 30.0
"""Changing what people were told has a price, and is not done for so few minutes."""
_PAST_CLOSING, _IN_OTHERS_SESSION = 20.0, 5.0
"""For each minute."""


class Timing(NamedTuple):
    promise: Floats
    is_set: Flags
    """Its time was given or already told, so it must not be polished."""
    deviations: Floats
    """[2, surgery] How far after its room's mean release to promise a list's first, or a later."""
    ready: Floats
    """[2, surgery] If not NaN, the mean and deviation of when all else that it needs is free."""
    lanes: Singles
    """[2, scenario] Working space."""


@lean_kernel
def time_room(
    suite: Suite, brief: Brief, durations: Singles, line: Indices, mark: int, timing: Timing
) -> tuple[float, float]:
    """The expected cost, and the penalties, of the room whose mark is at this place in the line."""
    size = len(suite.mean)
    room, stop = line[mark] - size, mark + 1
    while stop < len(line) and line[stop] < size:
        stop += 1
    lanes, cost, penalty, floor = timing.lanes, 0.0, 0.0, suite.opens[room]
    for lane in range(lanes.shape[1]):
        lanes[0, lane] = suite.opens[room]
    for place in range(mark + 1, stop):
        surgery, previous = line[place], line[place - 1]
        goes_on = previous < size and suite.surgeon[previous] == suite.surgeon[surgery]
        pause = suite.changeover[surgery] - suite.turnover if goes_on else 0.0
        centre, spread = _moments(lanes)
        wanted = centre + max(pause, 0.0) + timing.deviations[int(goes_on), surgery] * spread
        if not np.isnan(timing.ready[0, surgery]):
            wanted = timing.ready[0, surgery]
            wanted += timing.deviations[int(goes_on), surgery] * timing.ready[1, surgery]
        wanted = max(wanted, _for_fixed(suite, brief, line, place, stop) if not goes_on else 0.0)
        half_done = floor + suite.mean[previous] / 2 if previous < size else floor
        is_bound = goes_on or brief.owns[surgery]
        promise = _promise(
            suite, brief, timing, surgery, -1 if is_bound else room, wanted, floor, half_done
        )
        if brief.owns[surgery] and previous < size and not brief.owns[previous]:
            penalty += _KEPT_FROM_SESSION * _is_in_the_way(suite, timing, previous, surgery)
        late, added = _occupy(suite, durations, lanes, surgery, promise, goes_on, pause)
        cost += added
        penalty += _order_penalty(suite, brief, line, mark, place, stop)
        penalty += _time_penalty(suite, brief, surgery, room, promise, promise + late, floor)
        if suite.start_by[surgery] == np.inf:
            floor = max(promise, floor) + brief.step
    if stop > mark + 1:
        cost += suite.overtime_cost * _excess(lanes, suite.overtime_from[room] + suite.turnover)
    return cost, penalty


@lean_kernel
def _for_fixed(suite: Suite, brief: Brief, line: Indices, place: int, stop: int) -> float:
    """When a list should begin, so that its surgeon does not wait long for a later fixed time."""
    minutes, variance = 0.0, 0.0
    for surgery in line[place:stop]:
        if brief.part[surgery] != brief.part[line[place]]:
            break
        if not np.isnan(brief.fixed[surgery]):
            return float(brief.fixed[surgery] - minutes - _SAFELY * np.sqrt(variance))
        minutes += suite.mean[surgery] + suite.changeover[surgery]
        variance += suite.sd[surgery] ** 2
    return 0.0


@lean_kernel
def _promise(
    suite: Suite,
    brief: Brief,
    timing: Timing,
    surgery: int,
    room: int,
    wanted: float,
    floor: float,
    half_done: float,
) -> float:
    """A listed time is kept unless the surgery before could not be half done by then."""
    floor, step = max(floor, suite.earliest[surgery]), brief.step
    listed, told = brief.listed[surgery], brief.told[surgery]
    promise = max(round(wanted / step), np.ceil(floor / step - 1e-6)) * step
    is_set = True
    if suite.start_by[surgery] < np.inf:
        promise = 0.0
    elif not np.isnan(brief.fixed[surgery]):
        promise = brief.fixed[surgery]
    elif listed >= max(floor, half_done) and _is_clear(suite, surgery, listed):
        promise = listed
    else:
        promise = listed if listed > promise else promise
        promise = next_free(suite, brief, surgery, room, promise)
        is_set = told >= floor and abs(told - promise) <= _NEAR_ENOUGH
        is_set = is_set and next_free(suite, brief, surgery, room, told) == told
        promise = told if is_set else promise
    timing.promise[surgery], timing.is_set[surgery] = promise, is_set
    return float(promise)


@lean_kernel
def next_free(suite: Suite, brief: Brief, surgery: int, room: int, start: float) -> float:
    """From `start` on, when neither its people nor the room, if not -1, are wanted by others.

    Only a list's first surgery waits for another's session to end. The rest run into it.
    """
    while True:
        moved = clear_of(suite.busy, surgery, start, suite.mean[surgery])
        for session in range(brief.owner.shape[1] if room >= 0 else 0):
            first, last = brief.sessions[room, session, 0], brief.sessions[room, session, 1]
            is_others = brief.owner[room, session] != suite.surgeon[surgery]
            if is_others and first < moved + suite.mean[surgery] and moved < last:
                moved = last
        if moved == start:
            return start
        start = np.ceil(moved / brief.step - 1e-6) * brief.step
        start = max(start, moved)


@lean_kernel
def _is_in_the_way(suite: Suite, timing: Timing, guest: int, owner: int) -> bool:
    is_elective = suite.start_by[guest] == np.inf
    return bool(is_elective and timing.promise[guest] >= suite.session_start[owner])


@lean_kernel
def _is_clear(suite: Suite, surgery: int, start: float) -> bool:
    return clear_of(suite.busy, surgery, start, suite.mean[surgery]) == start


@lean_kernel
def _order_penalty(
    suite: Suite, brief: Brief, line: Indices, mark: int, place: int, stop: int
) -> float:
    surgery, size = line[place], len(suite.mean)
    penalty = 0.0 if brief.allowed[surgery, line[mark] - size] else 10 * BROKEN
    is_cut = False
    for earlier in range(mark + 1, place):
        penalty += BROKEN * brief.before[surgery, line[earlier]]
        is_cut = is_cut or brief.part[line[earlier]] == brief.part[surgery]
    penalty += _CUT_LIST * (is_cut and brief.part[line[place - 1]] != brief.part[surgery])
    is_astray = brief.turn[surgery] == 0 and place > mark + 1
    is_astray = is_astray or (brief.turn[surgery] == 2 and place < stop - 1)
    return penalty + _NOT_AT_ROOMS_END * is_astray


@lean_kernel
def _time_penalty(
    suite: Suite, brief: Brief, surgery: int, room: int, promise: float, start: float, floor: float
) -> float:
    """`start` is the mean."""
    end, closes = start + suite.mean[surgery], brief.closes[room]
    penalty = BROKEN * (promise >= closes) + _PAST_CLOSING * max(end - closes, 0.0)
    if not np.isnan(brief.fixed[surgery]):
        penalty += BROKEN * (promise < floor)
    elif not np.isnan(brief.listed[surgery]):
        penalty += _NOT_AS_LISTED * (promise != brief.listed[surgery])
    if not np.isnan(brief.told[surgery]):
        moved = abs(promise - brief.told[surgery])
        penalty += _NEW_TIME * (moved > 0) + _MINUTE_MOVED * moved
        penalty += _NEW_ROOM * (0 <= brief.told_room[surgery] != room)
    is_guest = suite.start_by[surgery] == np.inf and not brief.owns[surgery]
    for session in range(brief.owner.shape[1] if is_guest else 0):
        first, last = brief.sessions[room, session, 0], brief.sessions[room, session, 1]
        if brief.owner[room, session] != suite.surgeon[surgery]:
            penalty += _IN_OTHERS_SESSION * max(min(end, last) - max(start, first), 0.0)
    return float(penalty)


@summing_kernel
def _occupy(
    suite: Suite,
    durations: Singles,
    lanes: Singles,
    surgery: int,
    promise: float,
    goes_on: bool,
    pause: float,
) -> tuple[float, float]:
    """Move the room's ready times past the surgery. Returns its mean delay, and its cost."""
    due, rest = np.float32(max(promise, suite.earliest[surgery])), np.float32(max(pause, 0.0))
    idle_from, turnover = np.float32(suite.session_start[surgery]), np.float32(suite.turnover)
    scenarios, harmed = lanes.shape[1], 0.0
    starts, idle, ready = np.float32(0), np.float32(0), np.float32(0)
    for lane in range(scenarios):
        lanes[1, lane] = max(lanes[0, lane] + rest, due)
    for lane in range(scenarios if suite.busy.shape[1] or suite.start_by[surgery] < np.inf else 0):
        lanes[1, lane] = clear_of(suite.busy, surgery, float(lanes[1, lane]), suite.mean[surgery])
        harmed += harm(lanes[1, lane], suite.start_by[surgery], 0.0)
    for lane in range(scenarios):
        starts += lanes[1, lane]
        ready += lanes[0, lane]
        idle += lanes[1, lane] - max(lanes[0, lane], idle_from)
        lanes[0, lane] = lanes[1, lane] + durations[surgery, lane] + turnover
    start = float(starts / scenarios)
    waiting = start - (ready / scenarios + pause if goes_on else due)
    cost = suite.waiting_cost[surgery] * waiting + suite.patient_cost * (start - promise)
    cost = cost * suite.is_awaited[surgery] + suite.delay_harm[surgery] * (start - promise)
    return start - promise, float(cost + (idle + harmed) / scenarios)


@summing_kernel
def _moments(lanes: Singles) -> tuple[float, float]:
    total, squares, first = np.float32(0), np.float32(0), lanes[0, 0]
    for lane in range(lanes.shape[1]):
        total += lanes[0, lane] - first
        squares += (lanes[0, lane] - first) * (lanes[0, lane] - first)
    mean = float(total / lanes.shape[1])
    return float(first + mean), np.sqrt(max(squares / lanes.shape[1] - mean * mean, 0.0))


@summing_kernel
def _excess(lanes: Singles, threshold: float) -> float:
    past, none, total = np.float32(threshold), np.float32(0), np.float32(0)
    for lane in range(lanes.shape[1]):
        total += max(lanes[0, lane] - past, none)
    return float(total / lanes.shape[1])
