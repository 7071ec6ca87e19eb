"""How a simulated patient chooses a combination. Each visit has a diary, and its terms.

`room[visit]` is space for listing offers, and the choice is left in `chain[visit]`.
"""

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.chains import cheapest_chains, follow_chain
from slotcall.engines.combinations.diary import Diary, Records
from slotcall.engines.combinations.offering import Terms, floor_of, list_offers, narrowed
from slotcall.engines.compiled import kernel, lean_kernel

RANDOM_TRIES = 300

Asked = list[tuple[Diary, Terms]]


@kernel
def cheapest_combination(
    asked: Asked, gaps: tuple[float, float], room: Records, chain: Records
) -> bool:
    """COOR-LC. Days are tried from the lowest bound up, each first with its cheapest offers."""
    bounds, best = _bounds(asked), (np.inf, -1)
    any_order, never_busy = np.full(len(asked), 0), np.empty((0, 2))
    listed, added = room[0], room[1]
    while True:
        day = int(np.argmin(bounds))
        for slack in (0.0, best[0] - bounds[day]):
            if (bounds[day], day) >= best:
                return best[1] >= 0
            count = 0
            for visit, (diary, terms) in enumerate(asked):
                limit = min(terms.limit, floor_of(diary, terms, day) + slack)
                more = list_offers(diary, narrowed(terms, day, day + 1, limit), never_busy, added)
                count = _merge(listed, count, added, more, visit)
            cost, follows = cheapest_chains(listed[:count], any_order, gaps)
            for first in range(count):
                if (cost[first, -1], day) < best:
                    best = cost[first, -1], day
                    follow_chain(listed, follows, first, chain)
        bounds[day] = np.inf


@kernel
def _bounds(asked: Asked) -> NDArray[np.float64]:
    """The least that a combination can cost on each day."""
    bounds = np.full(max(1, asked[0][1].stop_day), 0.0)
    for diary, terms in asked:
        for day in range(len(bounds)):
            on_offer = terms.first_day <= day < terms.stop_day
            floor = floor_of(diary, terms, day) if on_offer else np.inf
            bounds[day] += floor if floor <= terms.limit else np.inf
    return bounds


@lean_kernel
def _merge(merged: Records, count: int, added: Records, more: int, visit: int) -> int:
    """Sort `more` of a visit's offers in among `count` others, from the back; count them all."""
    total = count + more
    while more:
        if count and merged[count - 1]["start"] > added[more - 1]["start"]:
            count -= 1
            merged[count + more] = merged[count]
        else:
            more -= 1
            merged[count + more] = added[more]
            merged[count + more]["visit"] = visit
    return total


@kernel
def random_combination(
    asked: Asked,
    gaps: tuple[float, float],
    room: Records,
    chain: Records,
    random: np.random.Generator,
) -> bool:
    """COOR-RC. Drawing same-day offers until they fit is uniform, and far faster than listing."""
    bounds, never_busy = _bounds(asked), np.empty((0, 2))
    firsts, ways = np.full((len(asked), len(bounds) + 1), 0), np.full(len(bounds), 1.0)
    for visit, (diary, terms) in enumerate(asked):
        for day in range(len(bounds)):
            first, count = firsts[visit, day], 0
            if bounds[day] < np.inf:
                only = narrowed(terms, day, day + 1, terms.limit)
                count = list_offers(diary, only, never_busy, room[visit, first:])
            firsts[visit, day + 1], ways[day] = first + count, ways[day] * count
    ways = np.cumsum(ways)
    for _ in range(RANDOM_TRIES if ways[-1] else 0):
        drawn, day = random.random() * ways[-1], 0
        while ways[day] <= drawn:
            day += 1
        for visit in range(len(asked)):
            first, stop = firsts[visit, day], firsts[visit, day + 1]
            chain[visit] = room[visit, first + int(random.random() * (stop - first))]
        if is_combination(chain, len(asked), gaps):
            return True
    return False


@kernel
def is_combination(chain: Records, visits: int, gaps: tuple[float, float]) -> bool:
    """Whether the visits are on one day, and all but one are followed after an allowed gap."""
    followed = 0
    for one in range(visits):
        gap = np.inf
        for other in range(visits):
            if chain[other]["day"] != chain[one]["day"]:
                return False
            if other != one and chain[other]["start"] >= chain[one]["start"]:
                gap = min(gap, chain[other]["start"] - chain[one]["end"])
        followed += gaps[0] <= gap <= gaps[1]
    return followed == visits - 1
