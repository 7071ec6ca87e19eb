"""The paper's method: multi-agent tabu search (sections 4.3 and 4.4)."""

import math
from collections import deque
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day.budget import DAYS_PER_EVALUATION, Budget
from slotcall.engines.clinic_day.days import draw_days, mean_day
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import crowding_distances, front_of, g_scores
from slotcall.engines.clinic_day.program import Effort, solve_program
from slotcall.engines.clinic_day.result import Ending
from slotcall.engines.clinic_day.simulation import mean_aims

TENURE = 30
# The paper does not state the rest.
AGENTS, SCREENED, SIMULATED = 10, 50, 5
LEAST_G_SCORE = 0.95
_MOST_REMEMBERED = 200
_PROGRAM_RATIOS = (1 / 4, 4)
_PROGRAM_TIME_SHARE, _PROGRAM_CHECKPOINTS = 0.25, 20

Attribute = tuple[str, int, int]


class Neighbour(NamedTuple):
    due: Ints
    move: Attribute
    reverse: Attribute


class Memory:
    """The long-term memory: each simulated schedule whose G score is high enough, once."""

    def __init__(self) -> None:
        self.schedules: dict[bytes, tuple[Ints, Floats]] = {}
        self.front: set[tuple[float, ...]] = set()
        self.seeds: list[Ints] = []

    def __contains__(self, due: Ints) -> bool:
        return due.tobytes() in self.schedules

    def add(self, schedules: Ints, aims: Floats) -> tuple[Floats, bool]:
        """Return the newcomers' G scores, and whether the front has changed."""
        entries = [*self.schedules.values(), *zip(schedules, aims, strict=True)]
        points = np.array([point for _, point in entries])
        scores, front = g_scores(points), front_of(points)
        # Section 4.3.3: the front's loneliest points make the best seeds, then the highest scores.
        loneliest = front[np.argsort(-crowding_distances(points[front]), kind="stable")]
        fit = [n for n in np.argsort(-scores, kind="stable") if scores[n] > LEAST_G_SCORE]
        kept = [entries[n] for n in dict.fromkeys([*loneliest, *fit])][:_MOST_REMEMBERED]
        self.schedules = {due.tobytes(): (due, point) for due, point in kept}
        self.seeds = [due for due, _ in self.schedules.values()]
        before, self.front = self.front, set(map(tuple, points[front].tolist()))
        return scores[-len(schedules) :], not self.front <= before


def search(
    layout: Layout, budget: Budget, random: np.random.Generator, most_stalled: int
) -> tuple[Ints, Ending]:
    """Return the long-term memory, shaped (schedules, patients)."""
    days, typical_day = draw_days(layout, DAYS_PER_EVALUATION, random), mean_day(layout)
    agents = list(_first_seeds(layout, budget, random)[: max(_affordable(budget), 1)])
    memory = Memory()
    memory.add(np.array(agents), budget.score(layout.network, days, np.array(agents)))
    tabu: deque[Attribute | None] = deque(maxlen=TENURE)
    stalled, turns = 0, cycle(range(len(agents)))
    while stalled < most_stalled and _affordable(budget) and not budget.interrupted():
        agent, improved, reverse = next(turns), False, None
        if near := neighbourhood(layout, agents[agent], set(tabu), memory, random):
            schedules = np.array([each.due for each in near])
            screening = g_scores(mean_aims(layout.network, typical_day, schedules))  # section 4.4.2
            promising = np.argsort(-screening, kind="stable")[: min(SIMULATED, _affordable(budget))]
            aims = budget.score(layout.network, days, schedules[promising])
            scores, improved = memory.add(schedules[promising], aims)
            agents[agent], _, reverse = near[promising[scores.argmax()]]
        tabu.append(reverse)
        stalled = 0 if improved else stalled + 1
        if improved:
            for turn, seed in enumerate(memory.seeds[: len(agents) - 1], start=agent + 1):
                agents[turn % len(agents)] = seed
    return np.array(memory.seeds), Ending.SETTLED if stalled >= most_stalled else budget.limit()


def neighbourhood(
    layout: Layout,
    due: Ints,
    tabu: set[Attribute | None],
    memory: Memory,
    random: np.random.Generator,
) -> list[Neighbour]:
    """Random swaps and insertions (section 4.4.1) that are new, allowed and not tabu."""
    order = np.argsort(due, kind="stable")
    found: dict[bytes, Neighbour] = {}
    places = random.integers(len(due), size=(SCREENED, 2)).tolist()
    for (source, target), change in zip(places, cycle((swapped, inserted))):
        near = change(due, order, source, target)
        allowed = ((layout.limits.earliest <= near.due) & (near.due <= layout.limits.latest)).all()
        if allowed and near.move not in tabu and near.due not in memory:
            found[near.due.tobytes()] = near
    found.pop(due.tobytes(), None)
    return list(found.values())


def swapped(due: Ints, order: Ints, source: int, target: int) -> Neighbour:
    """The patients at two places in the order of arrival exchange their times."""
    one, other = sorted(order[[source, target]].tolist())
    moved = due.copy()
    moved[one], moved[other] = due[other], due[one]
    return Neighbour(moved, ("swap", one, other), ("swap", one, other))


def inserted(due: Ints, order: Ints, source: int, target: int) -> Neighbour:
    """A patient takes another place in the order, and those between move up by one time."""
    reordered = order.tolist()
    patient = reordered.pop(source)
    reordered.insert(target, patient)
    moved = np.empty_like(due)
    moved[reordered] = due[order]
    return Neighbour(moved, ("insert", patient, target), ("insert", patient, source))


def _first_seeds(layout: Layout, budget: Budget, random: np.random.Generator) -> Ints:
    """Section 4.3.1: some from the integer program, and the rest at random."""
    if budget.evaluations:
        effort = Effort(budget.seconds_left(), _PROGRAM_CHECKPOINTS, budget.halt)
    else:
        effort = Effort(_PROGRAM_TIME_SHARE * budget.seconds_left(), math.inf, budget.halt)
    program = partial(solve_program, layout, int(random.integers(2**31)), effort)
    solved = budget.run(program, _PROGRAM_RATIOS)
    earliest = layout.limits.earliest
    latest = np.minimum(layout.limits.latest, earliest + layout.scale[1])
    arbitrary = random.uniform(earliest, latest, (AGENTS - len(solved), len(earliest)))
    return np.vstack([solved, layout.within_limits(arbitrary)])


def _affordable(budget: Budget) -> int:
    """How many schedules may be simulated, as far as any one iteration needs to know."""
    return int(min(budget.days_left() / DAYS_PER_EVALUATION, AGENTS))
