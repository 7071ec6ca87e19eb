"""What each choice for a free room is expected to cost (section IV)."""

import numpy as np

from slotcall.engines.compiled import kernel, lean_kernel, summing_kernel
from slotcall.engines.theatre.model import Floats, Indices, Singles, Theatre
from slotcall.engines.theatre.options import Policy
from slotcall.engines.theatre.rollout import Lanes, copy_state, lanes_for, mean, occupy, pick_rooms

_FIRST_COME, _BOTH_RULES, _ONE_PERIOD = range(3)
_DEPTHS = {Policy.OPLA: _ONE_PERIOD, Policy.MPLA: _BOTH_RULES}


def weigh(
    theatre: Theatre,
    state: Floats,
    durations: Singles,
    waiting: Indices,
    candidates: Indices,
    room: int,
    policy: Policy,
    *,
    only_best: bool = False,
) -> Floats:
    """[candidate, 4] The cost, waiting, idle time and overtime if each candidate gets the room.

    `state` is [row, scenario], and `waiting` the surgeries without a room, in the queue's order.
    With `only_best`, a candidate is dropped, at infinite cost, once it cannot win (eq. 31).
    """
    before = np.array(state, np.float32, order="C")
    if theatre.pooled:
        # The other rooms are sorted, and this one goes where the earliest would be.
        others = np.sort(np.delete(before[: theatre.rooms], room, axis=0), axis=0)
        before[: theatre.rooms] = np.vstack([others[::-1], before[room]])
        room = theatre.rooms - 1
    totals = np.full((len(candidates), 4), np.inf)
    lanes, depth = lanes_for(theatre, state.shape[1]), _DEPTHS.get(policy, _FIRST_COME)
    _weigh(theatre, before, lanes, durations, waiting, candidates, room, depth, only_best, totals)
    return totals


@kernel
def _weigh(
    theatre: Theatre,
    before: Singles,
    lanes: Lanes,
    durations: Singles,
    waiting: Indices,
    candidates: Indices,
    room: int,
    depth: int,
    only_best: bool,
    totals: Floats,
) -> None:
    best, total, order = np.inf, np.zeros(4), waiting.copy()
    for rule in range(2 if depth == _BOTH_RULES else 1):
        for number, candidate in enumerate(candidates):
            limit = best if only_best else totals[number, 0]
            for position, surgery in enumerate(waiting):
                order[position] = surgery
                if surgery == candidate:
                    _to_front(order, position)
            copy_state(before, lanes.free)
            for lane in range(len(lanes.room)):
                lanes.room[lane], lanes.vacated[lane] = room, before[room, lane]
                lanes.overtime_from[lane] = theatre.overtime_from[room]
            if depth == _ONE_PERIOD:
                _one_period(theatre, lanes, durations, order, total)
            else:
                _roll_out(theatre, lanes, durations, order, rule == 1, limit, total)
            if total[0] < limit:
                best = min(best, total[0])
                for part in range(4):
                    totals[number, part] = total[part]


@lean_kernel
def _to_front(order: Indices, position: int) -> None:
    for at in range(position, 0, -1):
        order[at], order[at - 1] = order[at - 1], order[at]


@lean_kernel
def _roll_out(
    theatre: Theatre,
    lanes: Lanes,
    durations: Singles,
    order: Indices,
    cheapest_first: bool,
    limit: float,
    total: Floats,
) -> None:
    """Finish the day by rule 1 or rule 2 of algorithm 3. The first surgery's room is picked."""
    total[0] = total[1] = total[2] = total[3] = 0.0
    for position in range(len(order)):
        if position:
            pick_rooms(theatre, lanes, order[position], theatre.arrival[order[position]])
        if position and cheapest_first and not theatre.emergency[order[position]]:
            cheapest = _cheapest(theatre, lanes, order[position:])
            _to_front(order[position:], cheapest)
            if cheapest:
                pick_rooms(theatre, lanes, order[position], theatre.arrival[order[position]])
        surgery = order[position]
        for part, added in enumerate(
            occupy(theatre, lanes, surgery, theatre.arrival[surgery], durations)
        ):
            total[part] += added
        if total[0] >= limit:
            break


@lean_kernel
def _cheapest(theatre: Theatre, lanes: Lanes, order: Indices) -> int:
    """The position of the least expected stage cost (eq. 30), bounded as in proposition 1."""
    release = mean(lanes.vacated) + theatre.turnover
    cheapest, least = 0, np.inf
    for position, surgery in enumerate(order):
        arrival, waiting_cost = theatre.arrival[surgery], theatre.waiting_cost[surgery]
        if max(arrival - release, waiting_cost * (release - arrival)) < least:
            waiting = _excess(lanes.vacated, arrival - theatre.turnover)
            cost = waiting_cost * waiting + waiting + arrival - release
            if cost < least:
                cheapest, least = position, cost
    return cheapest


@summing_kernel
def _excess(minutes: Singles, threshold: float) -> float:
    """The mean of how far the minutes are past the threshold."""
    past, none, total = np.float32(threshold), np.float32(0), 0.0
    for lane in range(len(minutes)):
        total += float(max(minutes[lane] - past, none))
    return total / len(minutes)


@lean_kernel
def _one_period(
    theatre: Theatre, lanes: Lanes, durations: Singles, order: Indices, total: Floats
) -> None:
    """The cost up to the next decision (eq. 28), charging every surgeon who waits for it."""
    first = order[0]
    _, waiting, idle, _ = occupy(theatre, lanes, first, theatre.arrival[first], durations)
    cost = theatre.waiting_cost[first] * waiting
    for position in range(1, len(order)):
        surgery = order[position]
        arrival, row = max(theatre.arrival[surgery], theatre.now), theatre.surgeon_row[surgery]
        if position == 1:
            pick_rooms(theatre, lanes, surgery, arrival)
        for lane, vacated in enumerate(lanes.vacated):
            lanes.end[lane] = vacated + theatre.turnover - max(arrival, lanes.free[row, lane])
        gap, delay = mean(lanes.end), _excess(lanes.end, 0.0)
        waiting, cost = waiting + delay, cost + theatre.waiting_cost[surgery] * delay
        idle += delay - gap if position == 1 else 0.0
    total[0], total[1], total[2], total[3] = cost + idle, waiting, idle, 0.0
