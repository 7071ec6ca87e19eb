"""Chain one day's offers into combinations, by dynamic programming over sets of visits."""

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.diary import Records
from slotcall.engines.compiled import kernel

Indices = NDArray[np.int64]


@kernel
def cheapest_chains(
    offers: Records, earlier: Indices, gaps: tuple[float, float]
) -> tuple[NDArray[np.float64], Indices]:
    """The cheapest way to start with each offer and make each set of visits, earliest on ties.

    `offers` are one day's, by start. Sets are bits: `earlier[visit]` must all come before it.
    Returns cost[offer, set], infinite if there is no way, and the offer that follows[offer, set].
    The last set is that of all visits.
    """
    everything = (1 << len(earlier)) - 1
    cost = np.full((len(offers), everything + 1), np.inf)
    follows = np.empty(cost.shape, np.int64)
    for first in range(len(offers) - 1, -1, -1):
        offer = offers[first]
        own = 1 << offer["visit"]
        may_follow = everything & ~own & ~earlier[offer["visit"]]
        cost[first, own] = offer["cost"]
        for second in range(first + 1, len(offers)):
            gap, next_visit = offers[second]["start"] - offer["end"], 1 << offers[second]["visit"]
            if gap > gaps[1]:
                break
            if gap < gaps[0] or not next_visit & may_follow:
                continue
            rest = may_follow
            while rest:  # Through every subset of the visits that may follow.
                if offer["cost"] + cost[second, rest] < cost[first, rest | own]:
                    cost[first, rest | own] = offer["cost"] + cost[second, rest]
                    follows[first, rest | own] = second
                rest = (rest - 1) & may_follow
    return cost, follows


@kernel
def follow_chain(offers: Records, follows: Indices, first: int, chain: Records) -> None:
    """Fill chain[visit] with the offers of the full combination that starts with `first`."""
    left = follows.shape[1] - 1
    while left:
        visit = offers[first]["visit"]
        chain[visit] = offers[first]
        first, left = follows[first, left], left & ~(1 << visit)
