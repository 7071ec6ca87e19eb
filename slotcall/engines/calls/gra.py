"""The paper's method: group role assignment, repeated on what is left of the blocks."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from slotcall.engines.calls.market import Market, Option, Placement


class Piece(NamedTuple):
    """The slots of a block from `first` up to `stop` that are still free."""

    block: int
    first: int
    stop: int


def place_by_gra(market: Market) -> list[Placement]:
    """Give each piece to at most one bidder, shrink it, and repeat until nobody is placed."""
    pieces = [Piece(block, 0, size) for block, size in enumerate(market.block_sizes)]
    options = market.options
    placed: list[Placement] = []
    while fits := best_fits(market, pieces, options):
        quality = qualification(market, pieces, fits)
        matched = zip(*linear_sum_assignment(quality, maximize=True), strict=True)
        # The assignment also pairs off bidders and pieces whose Q is 0.
        winners = {
            piece: fits[piece, bidder] for piece, bidder in matched if quality[piece, bidder]
        }
        placed += winners.values()
        pieces = [
            rest
            for number, piece in enumerate(pieces)
            for rest in _remainder(market, piece, winners.get(number))
        ]
        done = {winner.bidder for winner in winners.values()}
        options = [option for option in options if option.bidder not in done]
    return placed


def best_fits(
    market: Market, pieces: list[Piece], options: list[Option]
) -> dict[tuple[int, int], Placement]:
    """For each (piece, bidder), the earliest start under the best choice that fits."""
    pieces_of: dict[int, list[tuple[int, Piece]]] = defaultdict(list)
    for number, piece in enumerate(pieces):
        pieces_of[piece.block].append((number, piece))
    fits: dict[tuple[int, int], Placement] = {}
    for bidder, rank, block, starts in options:
        size = market.bidders[bidder].size
        for number, piece in pieces_of[block]:
            start = next((s for s in starts if piece.first <= s <= piece.stop - size), None)
            if start is not None:
                fits.setdefault((number, bidder), Placement(bidder, rank, block, start))
    return fits


def qualification(
    market: Market, pieces: list[Piece], fits: dict[tuple[int, int], Placement]
) -> NDArray[np.float64]:
    """Q of eq. 16, shaped (pieces, bidders). It is 0 where nothing fits (eq. 17)."""
    largest_size = max(bidder.size for bidder in market.bidders)
    top_priority = max(bidder.priority for bidder in market.bidders)
    quality = np.zeros((len(pieces), len(market.bidders)))
    for (number, _), placement in fits.items():
        bidder, piece = market.bidders[placement.bidder], pieces[number]
        fill = bidder.size / (piece.stop - piece.first)  # eq. 7
        length = bidder.size / largest_size  # eq. 18
        urgency = bidder.priority / top_priority
        preference = bidder.preference(placement.rank)
        quality[number, placement.bidder] = preference * fill * length * urgency
    return quality


def _remainder(market: Market, piece: Piece, winner: Placement | None) -> list[Piece]:
    if winner is None:
        return [piece]
    end = winner.start + market.bidders[winner.bidder].size
    sides = (piece._replace(stop=winner.start), piece._replace(first=end))
    return [side for side in sides if side.first < side.stop]
