"""Local search on the order of the surgeons and their promised times."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.compiled import kernel
from slotcall.engines.theatre.model import Floats, Indices, Singles, Theatre
from slotcall.engines.theatre.rollout import Lanes, copy_state, lanes_for, mean, occupy, pick_rooms

SWAP, BRING_FORWARD, PUT_BACK, SHIFT = range(4)


class Draft(NamedTuple):
    """A plan in the making."""

    order: Indices
    setting: Floats
    """[surgery] Its time; or, if `relative`, standard deviations after its room's mean release."""
    relative: bool


class Moves(NamedTuple):
    """Each changes the positions from `first` to `last`. They are sorted by `first`."""

    kind: Indices
    first: Indices
    last: Indices
    shift: Floats
    slack: Floats
    """The rise in cost that the move may cause and still be kept."""


def improve(
    theatre: Theatre, durations: Singles, draft: Draft, moves: Moves
) -> tuple[float, Floats]:
    """Try the moves on the draft, in place. Returns its cost and each surgery's promised time."""
    times = np.zeros(len(theatre.mean))
    lanes = lanes_for(theatre, durations.shape[1])
    settled = lanes._replace(free=lanes.free.copy())
    return _try_moves(theatre, durations, draft, moves, settled, lanes, times), times


def assess(theatre: Theatre, durations: Singles, draft: Draft) -> tuple[float, Floats]:
    none, nothing = np.zeros(0, np.intp), np.zeros(0)
    return improve(theatre, durations, draft, Moves(none, none, none, nothing, nothing))


@kernel
def _try_moves(
    theatre: Theatre,
    durations: Singles,
    draft: Draft,
    moves: Moves,
    settled: Lanes,
    lanes: Lanes,
    times: Floats,
) -> float:
    """Positions before a move's first do not change, so `settled` places each only once."""
    size, move, cost = len(draft.order), 0, 0.0
    trial = Draft(draft.order.copy(), draft.setting.copy(), draft.relative)
    zero = size - size  # For a literal 0, Numba would compile the walk a second time.
    rest = _walk(theatre, durations, draft, lanes, times, zero, size, np.inf)
    for position in range(size):
        while move < len(moves.first) and moves.first[move] == position:
            _copy(draft, trial)
            _apply(trial, moves.kind[move], position, moves.last[move], moves.shift[move])
            copy_state(settled.free, lanes.free)
            limit = rest + moves.slack[move]
            tried = _walk(theatre, durations, trial, lanes, times, position, size, limit)
            if tried < limit:
                rest = tried
                _copy(trial, draft)
            move += 1
        step = _walk(theatre, durations, draft, settled, times, position, position + 1, np.inf)
        cost, rest = cost + step, rest - step
    return cost


@kernel
def _copy(source: Draft, target: Draft) -> None:
    for position, surgery in enumerate(source.order):
        target.order[position] = surgery
        target.setting[surgery] = source.setting[surgery]


@kernel
def _apply(draft: Draft, kind: int, first: int, last: int, shift: float) -> None:
    order = draft.order
    if kind == SWAP:
        order[first], order[last] = order[last], order[first]
    elif kind == SHIFT:
        for position in range(first, last + 1):
            draft.setting[order[position]] += shift
    else:
        for step in range(last - first):
            at = first + step if kind == PUT_BACK else last - 1 - step
            order[at], order[at + 1] = order[at + 1], order[at]


@kernel
def _walk(
    theatre: Theatre,
    durations: Singles,
    draft: Draft,
    lanes: Lanes,
    times: Floats,
    first: int,
    stop: int,
    limit: float,
) -> float:
    """The cost of the positions from `first` to before `stop`, given up on once past `limit`."""
    cost = 0.0
    for position in range(first, stop):
        surgery = draft.order[position]
        floor = max(theatre.arrival[surgery], times[draft.order[position - 1]] if position else 0.0)
        pick_rooms(theatre, lanes, surgery, floor)
        time = draft.setting[surgery]
        if draft.relative:
            time = _point(lanes.vacated, time, lanes.end) + theatre.turnover
        if theatre.surgeon_row[surgery] > len(theatre.overtime_from):
            # Waiting is free while the surgeon operates, yet the promise has to be believable.
            floor = max(floor, _point(lanes.free[theatre.surgeon_row[surgery]], -1.0, lanes.end))
        times[surgery] = (
            0.0 if theatre.emergency[surgery] else min(max(time, floor), theatre.session)
        )
        arrival = max(times[surgery], theatre.arrival[surgery])
        cost += occupy(theatre, lanes, surgery, arrival, durations)[0]
        if cost >= limit:
            break
    return cost


@kernel
def _point(minutes: Singles, deviations: float, squares: Singles) -> float:
    """The mean plus so many standard deviations. `squares` is working space."""
    centre = np.float32(mean(minutes))
    for lane in range(len(minutes)):
        squares[lane] = (minutes[lane] - centre) * (minutes[lane] - centre)
    return float(centre + deviations * np.sqrt(mean(squares)))
