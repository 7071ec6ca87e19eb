"""Set the promised times for a given order of surgeons."""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from scipy import special

from slotcall.engines.theatre.model import Floats, Indices, Singles, Theatre
from slotcall.engines.theatre.search import SHIFT, Draft, Moves, assess, improve

_NUDGE = 0.01


def newsvendor_draft(theatre: Theatre, order: Indices, overtime_chance: float) -> Draft:
    """Time each surgeon to balance their waiting against the room's (proposition 2)."""
    idle_cost = 1 + overtime_chance * theatre.overtime_cost
    room_is_free = theatre.waiting_cost / (theatre.waiting_cost + idle_cost)
    return Draft(order.copy(), special.ndtri(np.clip(room_is_free, 0.01, 0.99)), True)


def polish(
    theatre: Theatre,
    durations: Singles,
    draft: Draft,
    steps: Sequence[float],
    out_of_time: Callable[[], bool] = lambda: False,
) -> tuple[float, Floats]:
    """Shift single times, and all from one on, by each step of minutes for as long as it pays."""
    cost, times = assess(theatre, durations, draft)
    for step in steps:
        moves, before = _shifts(len(draft.order), step), np.inf
        while cost < before * (1 - 2e-5) and not out_of_time():
            before = cost
            cost, times = improve(theatre, durations, Draft(draft.order, times, False), moves)
    return cost, times


@cache
def _shifts(size: int, step: float) -> Moves:
    spans = sorted({(first, last) for first in range(size) for last in (first, size - 1)})
    first, last = np.repeat(np.array(spans, np.intp).reshape(-1, 2), 2, axis=0).T.copy()
    shift = np.tile([float(step), -step], len(spans))
    return Moves(
        np.full(len(first), SHIFT, np.intp), first, last, shift, np.full(len(first), -1e-6)
    )


def break_ties(theatre: Theatre, durations: Singles, order: Indices, times: Floats) -> Floats:
    """Equal times may queue in another order. Where that costs more, set them a moment apart."""
    times = times.round(2)
    cost, _ = assess(theatre, durations, Draft(order, times, False))
    place_in_queue = np.argsort(theatre.promised(times).queue)
    for minute in np.unique(times):
        tied = np.flatnonzero((times[order] == minute) & ~theatre.emergency[order])
        queued = order.copy()
        queued[tied] = sorted(order[tied], key=place_in_queue.__getitem__)
        if (queued == order).all():
            continue
        if assess(theatre, durations, Draft(queued, times, False))[0] > cost * (1 + 1e-6):
            nudges = _NUDGE * np.arange(len(tied))
            times[order[tied]] += nudges - (nudges[-1] if minute > nudges[-1] else 0)
    return times
