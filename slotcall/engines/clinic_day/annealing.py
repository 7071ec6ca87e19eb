"""The default method: anneal several weighted sums of the aims, on days redrawn every round.

A few chains first look for a good order of patients. Many cooler ones then spread it along the
front. Before each round, a chain takes over another's schedule if that suits its weights better.
"""

import math
from functools import partial

import numpy as np

from slotcall.engines.clinic_day.budget import Budget
from slotcall.engines.clinic_day.chain import BATCH, DRAWS_PER_MOVE, walk
from slotcall.engines.clinic_day.construction import random_construction
from slotcall.engines.clinic_day.days import draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import front_of
from slotcall.engines.clinic_day.result import Ending

_SEED_SHARE, _MOST_SEEDS, _SEED_DAYS = 0.1, 400, 12
# How much waiting counts against completion in each chain, both measured by `Layout.scale`.
_EXPLORING = np.geomspace(1 / 5, 5, 8)
_SPREADING = np.geomspace(1 / 10, 10, 16)
# At the start, at the change from exploring to spreading, and at the end:
_PHASES = (0, 0.5, 1)
_TEMPERATURES = (0.01, 0.002, 0.0007)
_SAMPLE_SHARES = (0.05, 0.25, 1)
_MOST_SAMPLE_DAYS = 800
_SAMPLES_PER_ROUND = 16
_MOST_CANDIDATES = 200
# A small day has few schedules. It is settled after this many days times its patients squared.
_DAYS_TO_SETTLE = 50_000


def search(layout: Layout, budget: Budget, random: np.random.Generator) -> tuple[Ints, Ending]:
    """Return the candidates for the front, shaped (candidates, patients)."""
    seeds = chains = _seeds(layout, budget, random)
    movable = int((layout.limits.earliest < layout.limits.latest).sum())
    enough = _DAYS_TO_SETTLE * movable**2 + 1
    visited: dict[bytes, Ints] = {}
    while not budget.interrupted() and (spent := max(budget.spent(), budget.days / enough)) < 1:
        ratios = _EXPLORING if spent < _PHASES[1] else _SPREADING
        starts = chains if len(chains) == len(ratios) else np.vstack([chains, seeds])
        ends = _round(layout, budget, random, starts, ratios, spent)
        if ends is None:
            break
        chains = ends
        visited |= {due.tobytes(): due for due in chains}
    ending = Ending.SETTLED if budget.days >= enough else budget.limit()
    return np.array([*seeds, *list(visited.values())[-_MOST_CANDIDATES:], *chains]), ending


def _seeds(layout: Layout, budget: Budget, random: np.random.Generator) -> Ints:
    """The best of the baseline, everybody at once, and many constructed schedules."""
    days = draw_days(layout, _SEED_DAYS, random)
    baseline = layout.within_limits(layout.baseline())
    # Construction avoids queues, so it can miss the end of the front where servers are never idle.
    seeds = [baseline, layout.limits.earliest, random_construction(layout, random)]
    aims = [budget.score(layout.network, days, np.array(seeds))]
    while len(seeds) < _MOST_SEEDS and budget.spent() < _SEED_SHARE and not budget.interrupted():
        seeds.append(random_construction(layout, random))
        aims.append(budget.score(layout.network, days, seeds[-1][None]))
    return np.array(seeds)[front_of(np.vstack(aims))]


def _round(
    layout: Layout,
    budget: Budget,
    random: np.random.Generator,
    starts: Ints,
    ratios: Floats,
    spent: float,
) -> Ints | None:
    """Walk a chain for each ratio from the best of `starts`, unless the budget cannot cover it."""
    patients = starts.shape[1]
    # A larger sample tells finer differences apart, but leaves fewer moves.
    largest = min(3 * math.sqrt(budget.days / spent / patients), _MOST_SAMPLE_DAYS)
    sample = BATCH * max(round(largest * _along(_SAMPLE_SHARES, spent) / BATCH), 2)
    left = (budget.days_left() - sample * len(starts)) / len(ratios)
    if left < 2 * sample:
        return None
    moves = int(min(_SAMPLES_PER_ROUND * sample, left) / BATCH)
    days = draw_days(layout, sample, random)
    weights = np.column_stack([ratios, np.ones(len(ratios))]) / np.outer(1 + ratios, layout.scale)
    best = (budget.score(layout.network, days, starts) @ weights.T).argmin(axis=0)
    temperature = _along(_TEMPERATURES, spent) / patients
    chain = partial(walk, layout.network, layout.limits, days, temperature, budget.halt)
    draws = random.random((len(ratios), moves, DRAWS_PER_MOVE))
    ends, simulated = zip(*budget.run(chain, starts[best], weights, draws), strict=True)
    budget.days += sum(simulated)
    return np.array(ends)


def _along(values: tuple[float, ...], spent: float) -> float:
    return math.exp(np.interp(spent, _PHASES, np.log(values)))
