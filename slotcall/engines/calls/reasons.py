"""Why each bidder who was not placed went without."""

from collections.abc import Iterator

from slotcall.engines.calls.market import Market, Placement
from slotcall.engines.calls.result import Reason, Rivals


def explain(
    market: Market, placements: list[Placement]
) -> Iterator[tuple[int, Reason, Rivals | None]]:
    """Each such bidder, with the reason and, if they were outbid, by whom."""
    placed = {placement.bidder for placement in placements}
    kept = market.taken_by(market.staying(placements))
    winners = [[0] * size for size in market.block_sizes]  # The priority that each slot went to.
    for number, _, block, start in placements:
        size, priority = market.bidders[number].size, market.bidders[number].priority
        winners[block][start : start + size] = [priority] * size
    for number, bidder in enumerate(market.bidders):
        if number in placed:
            continue
        home = market.homes.get(number)
        own = {home.block: market.slots_of(home)} if home else {}
        rivals = [
            max(winners[block][start : start + bidder.size])
            for _, _, block, starts in market.options_of[number]
            for start in starts
            if not bidder.slots_from(start) & kept[block] & ~own.get(block, 0)
        ]
        if rivals:
            yield number, Reason.OUTBID, _compared(min(rivals), bidder.priority)
        else:
            yield number, Reason.NO_FIT, None


def _compared(rival: int, own: int) -> Rivals:
    if rival == own:
        return Rivals.AS_URGENT
    return Rivals.MORE_URGENT if rival > own else Rivals.LESS_URGENT
