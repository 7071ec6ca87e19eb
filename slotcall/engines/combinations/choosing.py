"""How a simulated patient chooses among offers[visit, :counts[visit]], which are by start."""

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.chains import Indices, cheapest_chains, follow_chain
from slotcall.engines.combinations.diary import Records
from slotcall.engines.combinations.offering import OFFER
from slotcall.engines.compiled import kernel

RANDOM_TRIES = 300


@kernel
def index_days(offers: Records, counts: Indices) -> tuple[Indices, NDArray[np.float64]]:
    """Where each day's offers begin, as firsts[visit, day], and the least that each day can cost."""
    days = 1 + offers[0, counts[0] - 1]["day"]
    firsts, bounds = np.empty((len(counts), days + 1), np.int64), np.full(days, 0.0)
    for visit in range(len(counts)):
        at = 0
        for day in range(days):
            firsts[visit, day], lowest = at, np.inf
            while at < counts[visit] and offers[visit, at]["day"] == day:
                lowest = min(lowest, offers[visit, at]["cost"])
                at += 1
            bounds[day] += lowest
        firsts[visit, days] = at
    return firsts, bounds


@kernel
def cheapest_combination(
    offers: Records,
    firsts: Indices,
    bounds: NDArray[np.float64],
    gaps: tuple[float, float],
    chain: Records,
) -> bool:
    """COOR-LC. Days are tried from the lowest bound up, and `bounds` is used up."""
    best, any_order = (np.inf, -1), np.full(len(firsts), 0)
    while True:
        day = np.argmin(bounds)
        if (bounds[day], day) > best:
            return best[1] >= 0
        bounds[day] = np.inf
        merged = _merge(offers, firsts, day)
        cost, follows = cheapest_chains(merged, any_order, gaps)
        for first in range(len(merged)):
            if (cost[first, -1], day) < best:
                best = cost[first, -1], day
                follow_chain(merged, follows, first, chain)


@kernel
def _merge(offers: Records, firsts: Indices, day: int) -> Records:
    """The day's offers for all visits, by start and then visit."""
    count = 0
    for visit in range(len(firsts)):
        count += firsts[visit, day + 1] - firsts[visit, day]
    merged, count = np.empty(count, OFFER), 0
    for visit in range(len(firsts)):
        last, at = count - 1, firsts[visit, day + 1] - 1
        count += firsts[visit, day + 1] - firsts[visit, day]
        for place in range(count - 1, -1, -1):  # From the back, so nothing unread is overwritten.
            if at < firsts[visit, day]:
                break
            if last >= 0 and merged[last]["start"] > offers[visit, at]["start"]:
                merged[place], last = merged[last], last - 1
            else:
                merged[place], at = offers[visit, at], at - 1
                merged[place]["visit"] = visit
    return merged


@kernel
def random_combination(
    offers: Records,
    firsts: Indices,
    gaps: tuple[float, float],
    chain: Records,
    random: np.random.Generator,
) -> bool:
    """COOR-RC. Drawing same-day offers until they fit is uniform, and far faster than listing."""
    ways, total = np.full(firsts.shape[1] - 1, 1.0), 0.0
    for day in range(len(ways)):
        for visit in range(len(firsts)):
            ways[day] *= firsts[visit, day + 1] - firsts[visit, day]
        total += ways[day]
        ways[day] = total
    for _ in range(RANDOM_TRIES if total else 0):
        drawn, day = random.random() * total, 0
        while ways[day] <= drawn:
            day += 1
        for visit in range(len(firsts)):
            first, stop = firsts[visit, day], firsts[visit, day + 1]
            chain[visit] = offers[visit, first + int(random.random() * (stop - first))]
        if is_combination(chain, len(firsts), gaps):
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
