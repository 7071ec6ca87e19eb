"""A call in whole numbers: which bidder could start in which slot of which block.

Both methods work on this form alone, so the rules of a placement live only here.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import NamedTuple

from slotcall.common.errors import Invalid
from slotcall.engines.calls.problem import LEAST_GAIN, Aim, Bid, CallProblem, Span, Window

MOST_PLACEMENTS = 2_000_000
STAY = -1
"""The rank of a placement that leaves a bidder where they are."""


class CallTooLarge(Invalid):
    pass


class Bidder(NamedTuple):
    size: int
    priority: int
    choices: int
    waiting_days: int
    seen_otherwise: datetime | None

    @property
    def score(self) -> int:
        """What placing this bidder adds to eq. 8."""
        return self.priority * self.size

    def slots_from(self, start: int) -> int:
        """The slots of a block that the visit would take, one bit each."""
        return ((1 << self.size) - 1) << start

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
    homes: dict[int, Placement]
    """With chains, blocks include the time that bidders hold now. This says where, by bidder."""

    @cached_property
    def options_of(self) -> list[list[Option]]:
        own: list[list[Option]] = [[] for _ in self.bidders]
        for option in self.options:
            own[option.bidder].append(option)
        return own

    def slots_of(self, placement: Placement) -> int:
        return self.bidders[placement.bidder].slots_from(placement.start)

    def taken_by(self, placements: Iterable[Placement]) -> list[int]:
        """For each block, the slots in use, one bit each."""
        taken = [0] * len(self.blocks)
        for placement in placements:
            taken[placement.block] |= self.slots_of(placement)
        return taken

    def staying(self, placements: Iterable[Placement]) -> list[Placement]:
        moved = {placement.bidder for placement in placements}
        return [home for bidder, home in self.homes.items() if bidder not in moved]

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


def build_market(problem: CallProblem, *, chains: bool, aim: Aim = Aim.SCORE) -> Market:
    held = {
        number: span
        for number, bid in enumerate(problem.bids)
        if chains and (span := problem.held_by(bid))
    }
    blocks = merge([*problem.free, *held.values()])
    finder, slot = _BlockFinder(blocks), problem.slot
    homes = {}
    for number, span in held.items():
        [block] = finder.touching(span)
        homes[number] = Placement(number, STAY, block, (span.start - blocks[block].start) // slot)
    bidders: list[Bidder] = []
    options: list[Option] = []
    placements = 0
    for number, bid in enumerate(problem.bids):
        size, length = problem.size(bid), problem.length(bid)
        otherwise = bid.current.start if bid.current else bid.seen_otherwise
        bidders.append(Bidder(size, bid.priority, len(bid.choices), bid.waiting_days, otherwise))
        if aim is Aim.DAYS:
            bid = _only_sooner(bid)
        listed: dict[int, set[int]] = defaultdict(set)
        if home := homes.get(number):
            listed[home.block].add(home.start)  # Staying put is no placement.
        for rank, window in enumerate(bid.choices):
            for block in finder.touching(window):
                allowed = _starts(bid, size, length, window, blocks[block], slot)
                if starts := tuple(start for start in allowed if start not in listed[block]):
                    options.append(Option(number, rank, block, starts))
                    listed[block].update(starts)
                    placements += len(starts)
        if placements > MOST_PLACEMENTS:
            raise CallTooLarge(
                f"The choices allow more than {MOST_PLACEMENTS:,} placements in all. "
                "Offer a shorter period."
            )
    sizes = [(block.end - block.start) // slot for block in blocks]
    return Market(slot, blocks, sizes, bidders, options, homes)


def _only_sooner(bid: Bid) -> Bid:
    if bid.current is None:
        return bid
    too_late = bid.current.start - LEAST_GAIN + timedelta.resolution
    return bid.model_copy(update={"starts_before": min(too_late, bid.starts_before or too_late)})


def _starts(
    bid: Bid, size: int, length: timedelta, window: Window, block: Span, slot: timedelta
) -> Iterable[int]:
    def first_from(time: datetime) -> int:
        return -((block.start - time) // slot)

    def first_ending_after(time: datetime, lasting: timedelta) -> int:
        return (time - lasting - block.start) // slot + 1

    whole = size * slot
    first = max(0, first_from(max(window.start, bid.starts_from or window.start)))
    stop = min(first_ending_after(window.end, length), first_ending_after(block.end, whole))
    if bid.starts_before:
        stop = min(stop, first_from(bid.starts_before))
    barred = {
        start
        for time in bid.busy
        if time.resource in (None, block.resource) and time.overlaps(block.start, block.end)
        for start in range(
            max(first, first_ending_after(time.start, whole if time.resource else length)),
            min(stop, first_from(time.end)),
        )
    }
    return (start for start in range(first, stop) if start not in barred)


class _BlockFinder:
    """Finds a window's blocks by bisection, as a large call has thousands of each."""

    def __init__(self, blocks: list[Span]) -> None:
        self._blocks = blocks
        self._numbers: dict[str, list[int]] = {}
        self._ends: dict[str, list[datetime]] = {}
        for number, block in enumerate(blocks):
            self._numbers.setdefault(block.resource, []).append(number)
            self._ends.setdefault(block.resource, []).append(block.end)

    def touching(self, window: Window | Span) -> Iterator[int]:
        for resource in [window.resource] if window.resource else self._numbers:
            numbers = self._numbers.get(resource, [])
            position = bisect_right(self._ends.get(resource, []), window.start)
            while position < len(numbers) and self._blocks[numbers[position]].start < window.end:
                yield numbers[position]
                position += 1
