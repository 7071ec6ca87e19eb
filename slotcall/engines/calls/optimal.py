"""The exact method: the paper's model (eqs. 8, 9 and 11 to 14) as an integer program.

It maximises the score, then breaks ties in turn by preference, by the fewest blocks left over,
by who has waited longest, and by giving urgent patients the earlier times.

Where every option on a block allows all of it, only the sum of sizes matters (eq. 13). Such a
*pooled* block needs one column per bidder and one row, which is many times faster. Any other
block has a column per bidder and start, and a row per slot.
"""

from collections import defaultdict

from slotcall.engines.calls.greedy import place_by_priority
from slotcall.engines.calls.market import Market, Placement, Search
from slotcall.engines.calls.program import Program, Terms

# Divisible by 1 to 10, so eq. 6 is exact in whole numbers for up to ten choices.
PREFERENCE_SCALE = 2520


def place_optimally(market: Market, deadline: float, seed: int) -> Search:
    model = _Model(market)
    start = {model.column_for(placement) for placement in place_by_priority(market)}
    program = Program([column in start for column in model.columns], deadline=deadline, seed=seed)
    model.add_rules(program)
    score = program.maximise(model.score())
    ties_settled = (
        score.proven
        and program.maximise(model.preference()).proven
        and program.maximise(model.fewest_blocks_left(program)).proven
        and program.maximise(model.waiting()).proven
        and program.maximise(model.earliness()).proven
    )
    # A search cut short can leave out a bidder for whom there is still room.
    placements = place_by_priority(market, model.placements(program))
    return Search(placements, score.bound, ties_settled)


class _Model:
    def __init__(self, market: Market) -> None:
        self.market = market
        self.split = {
            block
            for bidder, _, block, starts in market.options
            if len(starts) <= market.block_sizes[block] - market.bidders[bidder].size
        }
        self.columns = [
            Placement(bidder, rank, block, start)
            for bidder, rank, block, starts in market.options
            for start in (starts if block in self.split else [0])
        ]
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

    def column_for(self, placement: Placement) -> Placement:
        return placement if placement.block in self.split else placement._replace(start=0)

    def add_rules(self, program: Program) -> None:
        """A bidder is placed at most once (eq. 11), and a slot is used at most once."""
        columns_of: dict[int, dict[int, int]] = defaultdict(dict)
        for number, column in enumerate(self.columns):
            columns_of[column.bidder][number] = 1
        for terms in (*columns_of.values(), *self.slot_use.values()):
            program.require(terms, most=1)
        for block, terms in self.pool_use.items():
            program.require(terms, most=self.market.block_sizes[block])

    def score(self) -> Terms:
        return {number: bidder.score for number, bidder in enumerate(self.bidders)}

    def preference(self) -> Terms:
        return {
            number: round(PREFERENCE_SCALE * self.bidders[number].preference(column.rank))
            for number, column in enumerate(self.columns)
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

    def waiting(self) -> Terms:
        return {number: bidder.waiting_days for number, bidder in enumerate(self.bidders)}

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
        return placements
