"""The default method: anneal weighted sums of the aims.

First, chains with different weights each look for a good order of patients. They share nothing, as
one early leader would otherwise take over them all. Then cooler chains start again and again from
the best front so far, to fill its gaps and push out its ends.
"""

import math
import time
from functools import partial

import numpy as np

from slotcall.engines.clinic_day.archive import Archive
from slotcall.engines.clinic_day.budget import Budget
from slotcall.engines.clinic_day.chain import DRAWS_PER_MOVE, Rules, walk
from slotcall.engines.clinic_day.construction import random_construction
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import front_of
from slotcall.engines.clinic_day.report import replications
from slotcall.engines.clinic_day.result import Ending
from slotcall.engines.clinic_day.rules import rules_of_thumb
from slotcall.engines.clinic_day.sample import can_sweep, draw_sample, estimate

_SEED_SHARE, _MOST_SEEDS, _SEED_DAYS = 0.1, 400, 16
_EXPLORING_SHARE, _EXPLORING_ROUNDS = 0.5, 30
# How much waiting counts against completion while exploring, both measured by `Layout.scale`.
_LEAST_RATIO, _MOST_RATIO = 1 / 16, 3
# At the start of the phase and at its end, for a day of one patient.
_EXPLORING_TEMPERATURES, _SPREADING_TEMPERATURES = (0.035, 0.004), (0.004, 0.0003)
_LEAST_EXPLORERS, _MOST_EXPLORERS, _SPREADERS = 4, 64, 20
# An exploring chain needs this many days of the whole budget, times the patients squared.
_DAYS_PER_EXPLORER = 400
# A small day has few schedules. It is settled after this many days times its patients cubed.
_DAYS_TO_SETTLE = 30_000
# A budget of fewer days than this for each patient goes further in small batches.
_DAYS_TO_SWEEP = 25_000
_LEAST_SAMPLE, _MOST_DAYS_PER_MOVE = 1_000, 200
# A round's moves are drawn ahead, so this limits its memory.
_MOST_DAYS_PER_ROUND = 2_000_000
_PACING_STEPS = 100_000
# A spreading chain walks for this many times the days on which its end is scored.
_WALK_PER_SCORE = 4
# Of the logarithm of its weights, so that a schedule is not always pulled the same way.
_WEIGHT_SD = 0.15


def search(
    layout: Layout, budget: Budget, random: np.random.Generator, most: int
) -> tuple[Ints, Ending]:
    """Return the candidates for a front of `most`, shaped (candidates, patients)."""
    run = _Run(layout, budget, random)
    seeds = run.seeds()
    found = np.vstack([seeds, run.explore(seeds)])
    archive = Archive(layout, max(most, _SPREADERS))
    if run.can_afford(len(found)):
        run.spread(archive, found)
        found = archive.finalists(most)
    return found, Ending.SETTLED if budget.days >= run.enough else budget.limit()


class _Run:
    def __init__(self, layout: Layout, budget: Budget, random: np.random.Generator) -> None:
        self.layout, self.budget, self.random = layout, budget, random
        self.patients = len(layout.attendance)
        swept = budget.days_left() >= _DAYS_TO_SWEEP * self.patients and can_sweep(layout)
        count = int(min(max(replications(layout), _LEAST_SAMPLE), budget.days_left()))
        self.sample = draw_sample(layout, count, random, swept=swept)
        movable = int((layout.limits.earliest < layout.limits.latest).sum())
        self.enough = _DAYS_TO_SETTLE * movable**3 + 1
        # The days that the whole search will simulate. Each walk revises it, if time is the limit.
        self.days = min(budget.days_left(), self.enough)

    def seeds(self) -> Ints:
        """The best of the baseline, the rules, everybody at once and many constructed schedules."""
        layout, budget, batches = self.layout, self.budget, -(-_SEED_DAYS // self.sample.batch)
        # Construction avoids queues, so it can miss the end of the front where nobody is idle.
        plain = (layout.baseline(), *rules_of_thumb(layout).values(), layout.limits.earliest)
        seeds = [*map(layout.within_limits, plain), random_construction(layout, self.random)]
        aims = [self._score(np.array(seeds), batches)]
        while len(seeds) < _MOST_SEEDS and self._spent() < _SEED_SHARE and not budget.interrupted():
            seeds.append(random_construction(layout, self.random))
            aims.append(self._score(seeds[-1][None], batches))
        return np.array(seeds)[front_of(np.vstack(aims))]

    def explore(self, seeds: Ints) -> Ints:
        """Where each chain ends."""
        if not self.budget.evaluations:  # A short walk shows how many days the time will buy.
            starts = np.resize(seeds, (8, self.patients))
            self._walk(starts, np.ones((8, 2)), 0, _PACING_STEPS / len(self.layout.means))
        if not self.can_afford(len(seeds)):
            return seeds[:0]
        fours = max(round(self._explorers_afforded() / _LEAST_EXPLORERS), 1)
        count = min(_LEAST_EXPLORERS * fours, _MOST_EXPLORERS)
        ratios = np.geomspace(_LEAST_RATIO, _MOST_RATIO, count)
        weights = np.column_stack([ratios, np.ones(count)]) / self.layout.scale
        chains = seeds[(self._score(seeds, self._scoring_batches()) @ weights.T).argmin(axis=0)]
        if count > _LEAST_EXPLORERS:  # Enough to risk some on other starts.
            chains[::2] = [random_construction(self.layout, self.random) for _ in chains[::2]]
        while (done := self._spent() / _EXPLORING_SHARE) < 1 and self.can_afford(count):
            temperature = _along(_EXPLORING_TEMPERATURES, done) * self._heat()
            days = self.days * _EXPLORING_SHARE / _EXPLORING_ROUNDS / count
            chains = self._walk(chains, weights, temperature, max(days, 2 * self._scoring_days()))
        return np.asarray(chains)

    def spread(self, archive: Archive, found: Ints) -> None:
        batches = self._scoring_batches()  # Fixed from here on, so that scores compare.
        days, found = batches * self.sample.batch, archive.unknown(found)
        archive.add(found, self._score(found, batches))
        hottest, coolest = _SPREADING_TEMPERATURES
        while self._spent() < 1 and self.can_afford(2 * archive.size):
            starts, weights = archive.directions()
            turns = np.resize(self.random.permutation(len(starts)), archive.size)
            weights = weights[turns] * self.random.lognormal(0, _WEIGHT_SD, (archive.size, 2))
            done = (self._spent() - _EXPLORING_SHARE) / (1 - _EXPLORING_SHARE)
            length = min(_WALK_PER_SCORE * days, self.budget.days_left() / archive.size - days)
            temperature = _along((hottest * self._heat() ** 0.7, coolest), done)
            ends = self._walk(starts[turns], weights, temperature, length)
            if len(found := archive.unknown(ends)):
                archive.add(found, self._score(found, batches))

    def can_afford(self, scores: int) -> bool:
        needed = scores * self._scoring_days()
        return not self.budget.interrupted() and self.budget.days_left() >= needed

    def _walk(self, starts: Ints, weights: Floats, temperature: float, days: float) -> Ints:
        """A chain from each start, for about `days` each. `weights` are per minute of each aim."""
        budget, sample, began = self.budget, self.sample, time.perf_counter()
        days = min(days, min(budget.days_left(), _MOST_DAYS_PER_ROUND) / len(starts))
        draws = self.random.random((len(starts), max(int(days / sample.batch), 2), DRAWS_PER_MOVE))
        most_batches = max(min(self._scoring_days() // 2, _MOST_DAYS_PER_MOVE) // sample.batch, 2)
        rules = Rules(temperature / self.patients, most_batches, budget.halt)
        chain = partial(walk, sample, self.layout.limits, rules)
        weights = weights / (weights @ self.layout.scale)[:, None]
        ends, played = zip(*budget.run(chain, starts, weights, draws), strict=True)
        simulated = max(sum(played), 1)
        budget.days += simulated
        if not budget.evaluations:
            self.days = min(simulated * budget.seconds / (time.perf_counter() - began), self.enough)
        return np.array(ends)

    def _score(self, schedules: Ints, batches: int) -> Floats:
        self.budget.days += len(schedules) * batches * self.sample.batch
        return estimate(self.sample, batches, schedules, self.budget.threads)

    def _scoring_batches(self) -> int:
        """More days tell finer differences apart, but leave fewer moves."""
        return min(max(round(self.days**0.6 / 15 / self.sample.batch), 2), self.sample.batches)

    def _scoring_days(self) -> int:
        return self._scoring_batches() * self.sample.batch

    def _explorers_afforded(self) -> float:
        return self.days / _DAYS_PER_EXPLORER / self.patients**2

    def _heat(self) -> float:
        """A budget too small to recover from the full temperature gets this share of it."""
        return math.pow(min(self._explorers_afforded() / (2 * _LEAST_EXPLORERS), 1), 0.7)

    def _spent(self) -> float:
        return max(self.budget.spent(), self.budget.days / self.enough)


def _along(temperatures: tuple[float, float], done: float) -> float:
    return math.exp(np.interp(done, (0, 1), np.log(temperatures)))
