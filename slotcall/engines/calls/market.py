"""A call in whole numbers: which bidder could start in which slot of which block.

Both methods work on this form alone, so the rules of a placement live only here.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

from slotcall.engines.calls.problem import Bid, CallProblem, Span, Window
from slotcall.errors import Invalid

MOST_PLACEMENTS = 2_000_000


class CallTooLarge(Invalid):
    pass


class Bidder(NamedTuple):
    size: int
    priority: int
    choices: int
    waiting_days: int

    @property
    def score(self) -> int:
        """What placing this bidder adds to eq. 8."""
        return self.priority * self.size

    def preference(self, rank: int) -> float:
        """Eq. 6: 1 for the first choice (rank 0), falling evenly to 1/k for the last of k."""
        return (self.choices - rank) / self.choices


class Option(NamedTuple):
    """The slots of one block, counted from 0, at which one choice lets a bidder start."""

    bidder: int
    rank: int
    block: int
    starts: tuple[int, ...]


class Placement(NamedTuple):
    bidder: int
    rank: int
    block: int
    start: int


class Search(NamedTuple):
    """What a method found, and what it proved."""

    placements: list[Placement]
    bound: float = math.inf
    ties_settled: bool = False


@dataclass(frozen=True)
class Market:
    slot: timedelta
    blocks: list[Span]
    block_sizes: list[int]
    bidders: list[Bidder]
    options: list[Option]
    """By bidder, then rank. A start that several choices allow is listed under the best."""

    def start_of(self, placement: Placement) -> datetime:
        return self.blocks[placement.block].start + placement.start * self.slot

    def end_of(self, placement: Placement) -> datetime:
        return self.start_of(placement) + self.bidders[placement.bidder].size * self.slot

    def score(self, placements: Iterable[Placement]) -> int:
        return sum(self.bidders[placement.bidder].score for placement in placements)

    def simple_bound(self) -> int:
        """The score if everyone were placed, or if each block went whole to its top priority."""
        top_priority: dict[int, int] = defaultdict(int)
        for option in self.options:
            priority = self.bidders[option.bidder].priority
            top_priority[option.block] = max(top_priority[option.block], priority)
        placeable = {option.bidder for option in self.options}
        return min(
            sum(self.bidders[bidder].score for bidder in placeable),
            sum(priority * self.block_sizes[block] for block, priority in top_priority.items()),
        )


def merge(spans: Iterable[Span]) -> list[Span]:
    """Join the spans that touch into blocks, earliest first."""
    blocks: list[Span] = []
    for span in sorted(spans, key=lambda span: (span.resource, span.start)):
        if blocks and (blocks[-1].resource, blocks[-1].end) == (span.resource, span.start):
            blocks[-1] = blocks[-1].model_copy(update={"end": span.end})
        else:
            blocks.append(span)
    return sorted(blocks, key=lambda block: (block.start, block.resource))


def build_market(problem: CallProblem) -> Market:
    blocks = merge(problem.free)
    finder = _BlockFinder(blocks)
    bidders: list[Bidder] = []
    options: list[Option] = []
    placements = 0
    for number, bid in enumerate(problem.bids):
        size = problem.size(bid)
        bidders.append(Bidder(size, bid.priority, len(bid.choices), bid.waiting_days))
        listed: dict[int, set[int]] = defaultdict(set)
        for rank, window in enumerate(bid.choices):
            for block in finder.touching(window):
                allowed = _starts(bid, size, window, blocks[block], problem.slot)
                if starts := tuple(start for start in allowed if start not in listed[block]):
                    options.append(Option(number, rank, block, starts))
                    listed[block].update(starts)
                    placements += len(starts)
        if placements > MOST_PLACEMENTS:
            raise CallTooLarge(
                f"The choices allow more than {MOST_PLACEMENTS:,} placements in all. "
                "Offer a shorter period."
            )
    sizes = [(block.end - block.start) // problem.slot for block in blocks]
    return Market(problem.slot, blocks, sizes, bidders, options)


def _starts(bid: Bid, size: int, window: Window, block: Span, slot: timedelta) -> Iterator[int]:
    first = max(0, -((block.start - window.start) // slot))
    last = (min(window.end, block.end) - block.start) // slot - size
    busy = [time for time in bid.busy if time.resource in (None, block.resource)]
    for start in range(first, last + 1):
        begins = block.start + start * slot
        if bid.starts_before and begins >= bid.starts_before:
            return
        if not any(time.overlaps(begins, begins + size * slot) for time in busy):
            yield start


class _BlockFinder:
    """Finds a window's blocks by bisection, as a large call has thousands of each."""

    def __init__(self, blocks: list[Span]) -> None:
        self._blocks = blocks
        self._numbers: dict[str, list[int]] = {}
        self._ends: dict[str, list[datetime]] = {}
        for number, block in enumerate(blocks):
            self._numbers.setdefault(block.resource, []).append(number)
            self._ends.setdefault(block.resource, []).append(block.end)

    def touching(self, window: Window) -> Iterator[int]:
        for resource in [window.resource] if window.resource else self._numbers:
            numbers = self._numbers.get(resource, [])
            position = bisect_right(self._ends.get(resource, []), window.start)
            while position < len(numbers) and self._blocks[numbers[position]].start < window.end:
                yield numbers[position]
                position += 1
