"""The paper's model (eqs. 8, 9 and 11 to 14) as an integer program, with chains added.

Where every option on a block allows all of it, only the sum of sizes matters (eq. 13). Such a
*pooled* block needs one column per bidder and one row, which is many times faster. Any other
block has a column per bidder and start, and a row per slot.

With chains, a bidder who holds time also has a column for staying there, and takes exactly one
of their columns. So time is given away only if its holder moves.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta

from slotcall.engines.calls.market import STAY, Bidder, Market, Option, Placement
from slotcall.engines.calls.program import Program, Terms

# Divisible by 1 to 10, so eq. 6 is exact in whole numbers for up to ten choices.
PREFERENCE_SCALE = 2520
PRICE_OF_A_MOVE = 1
"""In priority times days. A chain is not made longer unless that gains something."""
_DAY = timedelta(days=1)


class Model:
    def __init__(self, market: Market, *, pooling: bool = True) -> None:
        self.market = market
        options = _without_dead_ends(market)
        self.split = {home.block for home in market.homes.values()} | {
            block
            for bidder, _, block, starts in options
            if not pooling or len(starts) <= market.block_sizes[block] - market.bidders[bidder].size
        }
        self.columns = [
            Placement(bidder, rank, block, start)
            for bidder, rank, block, starts in options
            for start in (starts if block in self.split else [0])
        ]
        self.columns += market.homes.values()
        self.bidders = [market.bidders[column.bidder] for column in self.columns]
        self.pool_use: dict[int, dict[int, int]] = defaultdict(dict)
        self.slot_use: dict[tuple[int, int], dict[int, int]] = defaultdict(dict)
        for number, (_, _, block, start) in enumerate(self.columns):
            size = self.bidders[number].size
            if block in self.split:
                for slot in range(start, start + size):
                    self.slot_use[block, slot][number] = 1
            else:
                self.pool_use[block][number] = size

    def as_columns(self, placements: list[Placement]) -> list[bool]:
        chosen = {
            placement if placement.block in self.split else placement._replace(start=0)
            for placement in (*placements, *self.market.staying(placements))
        }
        return [column in chosen for column in self.columns]

    def add_rules(self, program: Program) -> None:
        """A bidder is placed at most once (eq. 11), and a slot is used at most once."""
        columns_of: dict[int, dict[int, int]] = defaultdict(dict)
        for number, column in enumerate(self.columns):
            columns_of[column.bidder][number] = 1
        for bidder, terms in columns_of.items():
            program.require(terms, least=1 if bidder in self.market.homes else -math.inf, most=1)
        for terms in self.slot_use.values():
            program.require(terms, most=1)
        for block, terms in self.pool_use.items():
            program.require(terms, most=self.market.block_sizes[block])

    def _moves(self, priority: int | None) -> Iterator[tuple[int, Placement, Bidder]]:
        """The columns that place someone: of one priority, or of all."""
        for number, (column, bidder) in enumerate(zip(self.columns, self.bidders, strict=True)):
            if column.rank != STAY and priority in (None, bidder.priority):
                yield number, column, bidder

    def score(self, priority: int | None = None) -> Terms:
        return {number: bidder.score for number, _, bidder in self._moves(priority)}

    def free_time_filled(self, priority: int | None = None) -> Terms:
        """The last free slot counts 1, and each sooner one 1 more.

        Vacated time counts nothing, or a waiting patient would always beat a booked one.
        """
        market = self.market
        held = market.taken_by(market.homes.values())
        starts = {
            (block, slot): market.blocks[block].start + slot * market.slot
            for block, size in enumerate(market.block_sizes)
            for slot in range(size)
            if not held[block] >> slot & 1
        }
        worth = {start: n for n, start in enumerate(sorted(set(starts.values()), reverse=True), 1)}
        return {
            number: sum(
                worth[starts[column.block, slot]]
                for slot in range(column.start, column.start + bidder.size)
                if (column.block, slot) in starts
            )
            for number, column, bidder in self._moves(priority)
        }

    def days_gained(self, priority: int | None = None) -> Terms:
        """Priority times whole days, less the price of each move."""
        after_all = max((block.end + _DAY for block in self.market.blocks), default=None)
        terms = {}
        for number, column, bidder in self._moves(priority):
            start = self.market.start_of(column)
            days = ((bidder.seen_otherwise or after_all or start) - start) // _DAY
            terms[number] = bidder.priority * max(1, days) - PRICE_OF_A_MOVE
        return terms

    def preference(self, priority: int | None = None) -> Terms:
        return {
            number: round(PREFERENCE_SCALE * bidder.preference(column.rank))
            for number, column, bidder in self._moves(priority)
        }

    def fewest_blocks_left(self, program: Program) -> Terms:
        """Add a column for each place where a leftover block could begin, and count them."""
        # Each rule is: terms + weight * leftover >= least.
        rules: list[tuple[Terms, int, int]] = []
        for block, used in self.pool_use.items():
            size = self.market.block_sizes[block]
            rules.append((used, size, size))
        for block in sorted(self.split):
            for slot in range(self.market.block_sizes[block]):
                # One begins at a slot that is unused, and is first or follows a used one.
                here, before = self.slot_use[block, slot], self.slot_use[block, slot - 1]
                change = {n: here.get(n, 0) - before.get(n, 0) for n in here.keys() ^ before.keys()}
                rules.append((change, 1, int(slot == 0)))
        leftovers = program.add_columns([program.value(terms) < least for terms, _, least in rules])
        for leftover, (terms, weight, least) in zip(leftovers, rules, strict=True):
            program.require({**terms, leftover: weight}, least=least)
        return dict.fromkeys(leftovers, -1)

    def waiting(self, priority: int | None = None) -> Terms:
        return {number: bidder.waiting_days for number, _, bidder in self._moves(priority)}

    def earliness(self) -> Terms:
        starts = [self.market.start_of(column) for column in self.columns]
        order = {start: position for position, start in enumerate(sorted(set(starts)))}
        return {
            number: -self.bidders[number].priority * order[start]
            for number, start in enumerate(starts)
        }

    def placements(self, program: Program) -> list[Placement]:
        """Read the solution, packing each pooled block from its start, most urgent first."""

        def turn(number: int) -> tuple[int, int]:
            return -self.bidders[number].priority, -self.bidders[number].waiting_days

        filled: dict[int, int] = defaultdict(int)
        placements = []
        for number in sorted(filter(program.chosen.item, range(len(self.columns))), key=turn):
            column = self.columns[number]
            if column.block not in self.split:
                column = column._replace(start=filled[column.block])
                filled[column.block] += self.bidders[number].size
            placements.append(column)
        return [placement for placement in placements if placement.rank != STAY]


def _without_dead_ends(market: Market) -> list[Option]:
    """Leave out starts on time whose holder has nowhere to go, until no more can be."""
    options, movable = market.options, set(market.homes)
    while stuck := movable - {option.bidder for option in options}:
        movable -= stuck
        kept = market.taken_by(market.homes[bidder] for bidder in stuck)
        narrowed = (
            _clear_of(option, market.bidders[option.bidder], kept[option.block])
            for option in options
        )
        options = [option for option in narrowed if option.starts]
    return options


def _clear_of(option: Option, bidder: Bidder, taken: int) -> Option:
    if not taken:
        return option
    starts = (start for start in option.starts if not bidder.slots_from(start) & taken)
    return option._replace(starts=tuple(starts))
