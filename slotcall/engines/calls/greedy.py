"""A quick, valid result: the exact search starts from it, and an unfinished one ends with it."""

from collections.abc import Iterable

from slotcall.engines.calls.market import Market, Option, Placement


def place_by_priority(market: Market, fixed: Iterable[Placement] = ()) -> list[Placement]:
    """Around `fixed`, give each bidder their best free choice: by priority, then by size."""
    taken = [[False] * size for size in market.block_sizes]
    placed: dict[int, Placement] = {}

    def take(placement: Placement) -> None:
        size = market.bidders[placement.bidder].size
        taken[placement.block][placement.start : placement.start + size] = [True] * size
        placed[placement.bidder] = placement

    def turn(option: Option) -> tuple[int, int]:
        bidder = market.bidders[option.bidder]
        return -bidder.priority, -bidder.size

    for placement in fixed:
        take(placement)
    for bidder, rank, block, starts in sorted(market.options, key=turn):
        if bidder not in placed:
            size = market.bidders[bidder].size
            start = next((s for s in starts if not any(taken[block][s : s + size])), None)
            if start is not None:
                take(Placement(bidder, rank, block, start))
    return list(placed.values())
