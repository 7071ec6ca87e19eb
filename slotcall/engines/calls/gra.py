"""The paper's method: group role assignment, repeated on what is left of the blocks."""

import re
from collections import defaultdict
from datetime import datetime
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from slotcall.engines.calls.market import Market, Option, Placement


class Piece(NamedTuple):
    """The slots of a block from `first` up to `stop` that are still free."""

    block: int
    first: int
    stop: int


def place_by_gra(market: Market) -> list[Placement]:
    """Give each piece to at most one bidder, shrink it, and repeat until nobody is placed."""
    pieces = free_pieces(market)
    options = market.options
    placed: list[Placement] = []
    while fits := best_fits(market, pieces, options):
        winners = _assign(qualification(market, pieces, fits), fits)
        placed += winners.values()
        pieces = [
            rest
            for number, piece in enumerate(pieces)
            for rest in _remainder(market, piece, winners.get(number))
        ]
        done = {winner.bidder for winner in winners.values()}
        options = [option for option in options if option.bidder not in done]
    return placed


def free_pieces(market: Market) -> list[Piece]:
    """The paper's blocks, earliest first. It makes no chains, so held time is left out."""
    pieces = []
    for block, held in enumerate(market.taken_by(market.homes.values())):
        slots = f"{held:0{market.block_sizes[block]}b}"[::-1]
        pieces += [Piece(block, *run.span()) for run in re.finditer("0+", slots)]

    def when_and_where(piece: Piece) -> tuple[datetime, str]:
        block = market.blocks[piece.block]
        return block.start + piece.first * market.slot, block.resource

    return sorted(pieces, key=when_and_where)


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
) -> dict[tuple[int, int], float]:
    """Q of eq. 16, by (piece, bidder). Where nothing fits it is 0 (eq. 17), and is left out."""
    largest_size = max(bidder.size for bidder in market.bidders)
    top_priority = max(bidder.priority for bidder in market.bidders)
    quality = {}
    for (number, _), placement in fits.items():
        bidder, piece = market.bidders[placement.bidder], pieces[number]
        fill = bidder.size / (piece.stop - piece.first)  # eq. 7
        length = bidder.size / largest_size  # eq. 18
        urgency = bidder.priority / top_priority
        preference = bidder.preference(placement.rank)
        quality[number, placement.bidder] = preference * fill * length * urgency
    return quality


def _assign(
    quality: dict[tuple[int, int], float], fits: dict[tuple[int, int], Placement]
) -> dict[int, Placement]:
    """The winner of each piece. Only pieces and bidders with a fit take up room in the matrix."""
    pairs = np.array(list(quality))
    pieces, rows = np.unique(pairs[:, 0], return_inverse=True)
    bidders, columns = np.unique(pairs[:, 1], return_inverse=True)
    costs = np.zeros((len(pieces), len(bidders)))
    costs[rows, columns] = [-value for value in quality.values()]
    rows, columns = linear_sum_assignment(costs)
    matched = zip(pieces[rows].tolist(), bidders[columns].tolist(), strict=True)
    # The assignment also pairs off bidders and pieces whose Q is 0.
    return {piece: fits[piece, bidder] for piece, bidder in matched if (piece, bidder) in fits}


def _remainder(market: Market, piece: Piece, winner: Placement | None) -> list[Piece]:
    if winner is None:
        return [piece]
    end = winner.start + market.bidders[winner.bidder].size
    sides = (piece._replace(stop=winner.start), piece._replace(first=end))
    return [side for side in sides if side.first < side.stop]
