"""pymoo's NSGA-II on the same simulator as `anneal`, and the paper's measures of a front."""

import time
from typing import NamedTuple

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from slotcall.engines.clinic_day import archive
from slotcall.engines.clinic_day.budget import DAYS_PER_EVALUATION
from slotcall.engines.clinic_day.days import draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import front_of
from slotcall.engines.clinic_day.sample import can_sweep, draw_sample, estimate
from slotcall.engines.clinic_day.simulation import play

POPULATION = 50
# Wider steps than pymoo's defaults, which did worse here; so did more replications.
ETA = 3
# Times the completion bound. NSGA-II is sensitive to this, and a wide range would flatter us.
LATEST_ARRIVAL = 1.1
JUDGING_DAYS, JUDGING_SEED, JUDGING_PARTS = 4_000, 2015, 20


class Verdict(NamedTuple):
    hypervolume: float
    spacing: float
    without_part: Floats
    """The hypervolume with each part of the days left out in turn."""


class _Clinic(Problem):
    def __init__(self, layout: Layout, seed: int) -> None:
        self.layout = layout
        random = np.random.default_rng(seed)
        self.sample = draw_sample(layout, DAYS_PER_EVALUATION, random, swept=can_sweep(layout))
        last = int(LATEST_ARRIVAL * layout.scale[1] / layout.limits.block)
        super().__init__(n_var=len(layout.attendance), n_obj=2, xl=0, xu=last, vtype=int)

    def minutes(self, blocks: Floats) -> Ints:
        return np.ascontiguousarray(blocks, dtype=np.int64) * self.layout.limits.block

    def _evaluate(self, blocks: Floats, out: dict[str, Floats], *_: object, **__: object) -> None:
        out["F"] = estimate(self.sample, self.sample.batches, self.minutes(blocks))


def nsga2(layout: Layout, seed: int, *, evaluations: int = 10**9, seconds: float = 1e9) -> Ints:
    """Its schedules are chosen from its last population as `anneal`'s are, at no charge."""
    problem, deadline = _Clinic(layout, seed), time.process_time() + seconds
    algorithm = NSGA2(
        pop_size=POPULATION,
        sampling=IntegerRandomSampling(),
        crossover=SBX(eta=ETA, vtype=float, repair=RoundingRepair()),
        mutation=PM(eta=ETA, vtype=float, repair=RoundingRepair()),
    )
    algorithm.setup(problem, termination=("n_eval", evaluations), seed=seed)
    while algorithm.has_next() and time.process_time() < deadline:
        algorithm.next()
    return archive.choose(layout, problem.minutes(algorithm.pop.get("X")), 20, seed)


def judge(
    layout: Layout, schedules: Ints, count: int = JUDGING_DAYS, seed: int = JUDGING_SEED
) -> Verdict:
    """Hypervolume and spacing (eq. 11), on days that no method has seen.

    The box runs from no wait to a wait as long as the mean visit, and from the completion bound
    to twice that. Spacing is of the points in the box, in its units.
    """
    days = draw_days(layout, count, np.random.default_rng(seed))
    daily = play(layout.network, days, schedules).daily / layout.scale - (0, 1)
    parts = daily.reshape(len(schedules), JUDGING_PARTS, -1, 2).mean(axis=2).swapaxes(0, 1)
    points, area = parts.mean(axis=0), HV(ref_point=np.ones(2))
    rests = (parts.sum(axis=0) - parts) / (JUDGING_PARTS - 1)
    return Verdict(float(area(points)), _spacing(points), np.array([area(each) for each in rests]))


def noise(without_part: Floats) -> float:
    """Half the 95% interval that the judge's days leave on a figure, by the jackknife."""
    return float(1.96 * np.sqrt((JUDGING_PARTS - 1) * without_part.var()))


def _spacing(points: Floats) -> float:
    points = points[front_of(points)]
    points = points[(points < 1).all(axis=1)]
    if len(points) < 2:
        return 0.0
    distances = np.abs(points[:, None] - points).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    return float(distances.min(axis=1).std(ddof=1))
