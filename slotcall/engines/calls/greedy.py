"""A quick, valid result: the exact search starts from it, and an unfinished one ends with it."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from heapq import heappop, heappush

from slotcall.engines.calls.market import Market, Placement


def place_by_priority(
    market: Market, fixed: Iterable[Placement] = (), *, chains: bool = False
) -> list[Placement]:
    """The priority rule: the most urgent choose first, and among them the longest visits."""

    def turn(number: int) -> tuple[int, int]:
        return -market.bidders[number].priority, -market.bidders[number].size

    return place_in_turn(market, sorted(range(len(market.bidders)), key=turn), fixed, chains=chains)


def place_in_turn(
    market: Market, turns: Sequence[int], fixed: Iterable[Placement] = (), *, chains: bool = False
) -> list[Placement]:
    """Around `fixed`, give each bidder in turn their best free choice.

    With `chains`, time that a move vacates goes back to those who were passed over.
    """
    placed = {placement.bidder: placement for placement in fixed}
    taken = market.taken_by([*placed.values(), *market.staying(placed.values())])
    passed_over: dict[int, set[int]] = defaultdict(set)
    queue = list(range(len(turns)))
    while queue:
        turn = heappop(queue)
        bidder = turns[turn]
        if bidder in placed:
            continue
        home = market.homes.get(bidder) if chains else None
        if home:
            taken[home.block] &= ~market.slots_of(home)
        if placement := _best_free(market, bidder, taken):
            placed[bidder] = placement
            for waiting in passed_over.pop(home.block, ()) if home else ():
                heappush(queue, waiting)
        else:
            for option in market.options_of[bidder]:
                passed_over[option.block].add(turn)
        if settled := placement or home:
            taken[settled.block] |= market.slots_of(settled)
    return list(placed.values())


def _best_free(market: Market, bidder: int, taken: list[int]) -> Placement | None:
    slots = market.bidders[bidder].slots_from(0)
    for _, rank, block, starts in market.options_of[bidder]:
        for start in starts:
            if not taken[block] >> start & slots:
                return Placement(bidder, rank, block, start)
    return None
