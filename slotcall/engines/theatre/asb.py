"""ASB: swap surgeries between every pair of rooms for as long as it pays (algorithm 4)."""

from functools import cache, partial
from itertools import combinations, product

import numpy as np

from slotcall.engines.theatre.balanced import (
    Bundle,
    Lists,
    fitting_rooms,
    in_sequence,
    members,
    rooms_of,
    sor_index,
)
from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.model import Floats, Indices, Singles, Theatre
from slotcall.engines.theatre.search import Draft
from slotcall.engines.theatre.timing import newsvendor_draft, polish

_SWAP_SCENARIOS = 256
_SWAP_STEPS = (8, 2)
_FINAL_STEPS = (8, 2, 0.5, 0.1)


def plan_by_asb(
    theatre: Theatre, durations: Singles, lists: Lists, budget: Budget
) -> tuple[Floats, Indices]:
    """Each surgery's promised time and room, starting from the balanced lists."""
    swaps = _Swaps(theatre, durations[:, :_SWAP_SCENARIOS].copy(), lists)
    pairs = list(combinations(range(theatre.rooms), 2))
    improved = True
    while improved:
        improved = False
        for pair in pairs:
            while not budget.exceeds(0.8) and swaps.make_best(*pair):
                improved = True
    times, late = np.zeros(len(theatre.mean)), partial(budget.exceeds, 0.88)
    for room, bundles in enumerate(swaps.lists):
        alone, surgeries = _alone(theatre, room), members(bundles)
        _, own = polish(alone, durations, _sor(alone, durations, surgeries), _FINAL_STEPS, late)
        times[surgeries] = own[surgeries]
    return times, rooms_of(theatre, swaps.lists)


class _Swaps:
    def __init__(self, theatre: Theatre, durations: Singles, lists: Lists) -> None:
        self.lists = [list(bundles) for bundles in lists]
        self._durations = durations
        self._alone = [_alone(theatre, room) for room in range(theatre.rooms)]
        self._fits = cache(partial(fitting_rooms, theatre))
        self._costs: dict[object, float] = {}

    def make_best(self, one: int, other: int) -> bool:
        """Make the best swap between two rooms, if any lowers their cost."""
        here, there = self.lists[one], self.lists[other]
        choices = [(here, there)] + [
            (_replaced(here, given, taken), _replaced(there, taken, given))
            for given, taken in product(here, there)
            if other in self._fits(given) and one in self._fits(taken)
        ]
        best = min(choices, key=lambda pair: self._cost(one, pair[0]) + self._cost(other, pair[1]))
        self.lists[one], self.lists[other] = best
        return best is not choices[0]

    def _cost(self, room: int, bundles: list[Bundle]) -> float:
        alone = self._alone[room]
        key = alone.opening[0], alone.overtime_from[0], frozenset(bundles)
        if key not in self._costs:
            draft = _sor(alone, self._durations, members(bundles))
            self._costs[key], _ = polish(alone, self._durations, draft, _SWAP_STEPS)
        return self._costs[key]


def _replaced(bundles: list[Bundle], old: Bundle, new: Bundle) -> list[Bundle]:
    return [new if bundle == old else bundle for bundle in bundles]


def _alone(theatre: Theatre, room: int) -> Theatre:
    """A theatre with only this room."""
    surgeon_row = theatre.surgeon_row - theatre.rooms + 1
    return theatre._replace(
        surgeon_row=surgeon_row,
        latest_start=np.full((len(theatre.mean), 1), np.inf),
        pooled=True,
        overtime_from=theatre.overtime_from[[room]],
        opening=np.array([theatre.opening[room], *theatre.opening[theatre.rooms :]]),
    )


def _sor(alone: Theatre, durations: Singles, surgeries: Indices) -> Draft:
    end = alone.opening[0] + (durations[surgeries] + alone.turnover).sum(axis=0)
    overtime_chance = float((end > alone.overtime_from[0]).mean())
    order = in_sequence(alone, surgeries, sor_index(alone, overtime_chance))
    return newsvendor_draft(alone, order, overtime_chance)
