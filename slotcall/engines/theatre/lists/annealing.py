"""Search for the best line: move and swap whole lists, and reorder the surgeries of one."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.compiled import kernel, lean_kernel
from slotcall.engines.theatre.lists.brief import Brief
from slotcall.engines.theatre.lists.playing import Outcome, play_into
from slotcall.engines.theatre.lists.suite import Queues, Suite
from slotcall.engines.theatre.lists.timing import BROKEN, Timing, time_room
from slotcall.engines.theatre.model import Flags, Floats, Indices, Singles

_SHIFT_RUN, _SWAP_RUNS, _WITHIN_RUN = 0.3, 0.6, 0.95
"""Where each kind of move ends among the chances. The rest swap two rooms' queues."""


class Judge(NamedTuple):
    """Lines are priced room by room; or, if `together` has scenarios, by playing the whole day."""

    alone: Singles
    """[surgery, scenario]"""
    together: Floats
    """[scenario, surgery]"""
    timing: Timing
    queues: Queues
    outcome: Outcome


@kernel
def anneal(
    suite: Suite, brief: Brief, judge: Judge, line: Indices, draws: Floats, slacks: Floats
) -> float:
    """Try a move for each row of `draws`, keeping it if the price rises by less than its slack.

    The line changes in place. Returns its price, and leaves its times and order in the judge.
    """
    size, rooms = len(suite.mean), len(suite.opens)
    prices, trial, promises = np.zeros((rooms, 2)), line.copy(), judge.timing.promise
    price = _price(suite, brief, judge, line, np.ones(rooms, np.bool_), prices)
    touched, tried, kept = np.zeros(rooms, np.bool_), prices.copy(), promises.copy()
    for move in range(len(draws)):
        a, b, c, d = _slices(brief.part, line, size, draws[move])
        if not 0 < a <= b <= c <= d or (a == b and (c == d or b == c)) or b == c == d:
            continue
        _exchange(line, trial, a, b, c, d)
        touched[:] = False
        touched[_room_at(line, size, a - 1)] = touched[_room_at(line, size, c - 1)] = True
        new = _price(suite, brief, judge, trial, touched, tried)
        if new < price + slacks[move]:
            price, line[:], prices[:], kept[:] = new, trial, tried, promises
        else:
            tried[:], promises[:] = prices, kept
    _merge(suite, brief, line, judge.queues)
    return price


@kernel
def _price(
    suite: Suite, brief: Brief, judge: Judge, line: Indices, touched: Flags, prices: Floats
) -> float:
    for place, entry in enumerate(line):
        room = entry - len(suite.mean)
        if room >= 0 and touched[room]:
            prices[room, 0], prices[room, 1] = time_room(
                suite, brief, judge.alone, line, place, judge.timing
            )
    if not len(judge.together):
        return float(prices.sum())
    penalty = float(prices[:, 1].sum()) + BROKEN * _merge(suite, brief, line, judge.queues)
    return penalty + play_into(suite, judge.queues, judge.together, judge.outcome)


@kernel
def _merge(suite: Suite, brief: Brief, line: Indices, queues: Queues) -> int:
    """Put all rooms' surgeries in one order, by promise. Returns how many go out of their turn.

    A surgery waits for those of its surgeon's in other rooms that must go before it, and
    if it can, for the part of their list that is under way.
    """
    size, rooms = len(suite.mean), len(suite.opens)
    heads, owed = np.zeros(rooms, np.intp), np.zeros(size, np.intp)
    for place, entry in enumerate(line):
        if entry >= size:
            heads[entry - size] = place + 1
        else:
            queues.room[entry] = _room_at(line, size, place)
    for one in range(size):
        for other in range(size):
            owed[other] += brief.before[one, other] & (suite.surgeon[one] == suite.surgeon[other])
    left, under_way, out_of_turn = np.zeros(size, np.intp), np.full(size, -1), 0
    for part in brief.part[:size]:
        left[part] += 1
    for position in range(size):
        best, least = 0, np.inf
        for room in range(rooms):
            if heads[room] < len(line) and line[heads[room]] < size:
                head = line[heads[room]]
                begun = under_way[suite.surgeon[head]]
                cuts_in = begun >= 0 and begun != brief.part[head] and left[begun] > 0
                rank = queues.promise[head] + BROKEN * (2 * (owed[head] > 0) + cuts_in)
                best, least = (room, float(rank)) if rank < least else (best, least)
        surgery = queues.order[position] = line[heads[best]]
        heads[best], out_of_turn = heads[best] + 1, out_of_turn + int(owed[surgery] > 0)
        under_way[suite.surgeon[surgery]] = brief.part[surgery]
        left[brief.part[surgery]] -= 1
        for other in range(size):
            is_own = suite.surgeon[surgery] == suite.surgeon[other]
            owed[other] -= brief.before[surgery, other] & is_own
    return out_of_turn


@lean_kernel
def _slices(part: Indices, line: Indices, size: int, draw: Floats) -> tuple[int, int, int, int]:
    """Two slices of the line to exchange, the earlier first. One is empty for a shift."""
    kind, one, other = draw[0], int(draw[1] * len(line)), int(draw[2] * len(line))
    if kind >= _WITHIN_RUN:
        (a, b), (c, d) = _queue_at(line, size, one), _queue_at(line, size, other)
    elif line[one] >= size:
        return 0, 0, 0, 0
    elif kind >= _SWAP_RUNS:
        first, stop = _run_at(part, line, one)
        a, b, c = one, one + 1, first + int(draw[2] * (stop - first))
        c, d = (c, c + 1) if draw[3] < 0.5 else (c + (c > one), c + (c > one))
    else:
        (a, b), (c, d) = _run_at(part, line, one), _run_at(part, line, other)
        c = d if kind < _SHIFT_RUN or line[other] >= size else c
    return (a, b, c, d) if (a, b) <= (c, d) else (c, d, a, b)


@lean_kernel
def _run_at(part: Indices, line: Indices, place: int) -> tuple[int, int]:
    first, stop = place, place + 1
    while first and part[line[first - 1]] == part[line[place]]:
        first -= 1
    while stop < len(line) and part[line[stop]] == part[line[place]]:
        stop += 1
    return first, stop


@lean_kernel
def _queue_at(line: Indices, size: int, place: int) -> tuple[int, int]:
    first, stop = place, place + 1
    while line[first] < size:
        first -= 1
    while stop < len(line) and line[stop] < size:
        stop += 1
    return first + 1, stop


@lean_kernel
def _room_at(line: Indices, size: int, place: int) -> int:
    while line[place] < size:
        place -= 1
    return int(line[place] - size)


@lean_kernel
def _exchange(line: Indices, trial: Indices, a: int, b: int, c: int, d: int) -> None:
    place = 0
    for first, stop in ((0, a), (c, d), (b, c), (a, b), (d, len(line))):
        for source in range(first, stop):
            trial[place], place = line[source], place + 1
