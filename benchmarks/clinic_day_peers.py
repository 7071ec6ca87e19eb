"""pymoo's NSGA-II on the engine's own simulator, and the paper's measures of a front."""

import time

import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM
from pymoo.operators.repair.rounding import RoundingRepair
from pymoo.operators.sampling.rnd import IntegerRandomSampling

from slotcall.engines.clinic_day import report
from slotcall.engines.clinic_day.budget import DAYS_PER_EVALUATION
from slotcall.engines.clinic_day.days import draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import front_of
from slotcall.engines.clinic_day.simulation import mean_aims

POPULATION = 50
# Wider steps than pymoo's defaults, which did worse here; so did more replications.
ETA = 3
# Times the completion bound. NSGA-II is sensitive to this, and a wide range would flatter us.
LATEST_ARRIVAL = 1.1
JUDGING_DAYS, JUDGING_SEED = 1_000, 2015


class _Clinic(Problem):
    def __init__(self, layout: Layout, seed: int) -> None:
        self.layout = layout
        self.days = draw_days(layout, DAYS_PER_EVALUATION, np.random.default_rng(seed))
        last = int(LATEST_ARRIVAL * layout.scale[1] / layout.limits.block)
        super().__init__(n_var=len(layout.attendance), n_obj=2, xl=0, xu=last, vtype=int)

    def minutes(self, blocks: Floats) -> Ints:
        return np.ascontiguousarray(blocks, dtype=np.int64) * self.layout.limits.block

    def _evaluate(self, blocks: Floats, out: dict[str, Floats], *_: object, **__: object) -> None:
        out["F"] = mean_aims(self.layout.network, self.days, self.minutes(blocks))


def nsga2(layout: Layout, seed: int, *, evaluations: int = 10**9, seconds: float = 1e9) -> Ints:
    """Its schedules are chosen from its last population as the engine's are, at no charge."""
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
    return report.choose(layout, problem.minutes(algorithm.pop.get("X")), 20, seed)


def judge(layout: Layout, schedules: Ints, count: int = JUDGING_DAYS) -> tuple[float, float]:
    """Hypervolume and spacing (eq. 11), on days that no method has seen.

    The box runs from no wait to a wait as long as the mean visit, and from the completion bound
    to twice that. Spacing is of the points in the box, in its units.
    """
    days = draw_days(layout, count, np.random.default_rng(JUDGING_SEED))
    points = mean_aims(layout.network, days, schedules) / layout.scale - (0, 1)
    points = points[front_of(points)]
    points = points[(points < 1).all(axis=1)]
    if len(points) < 2:
        return float((1 - points).prod(axis=1).sum()), 0.0
    distances = np.abs(points[:, None] - points).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    return float(HV(ref_point=np.ones(2))(points)), float(distances.min(axis=1).std(ddof=1))
