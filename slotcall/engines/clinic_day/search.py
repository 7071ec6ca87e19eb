"""Run a method on a clinic day, within its budget, and report the front."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from slotcall.engines.clinic_day import annealing, mats, report
from slotcall.engines.clinic_day.budget import DAYS_PER_EVALUATION, Budget
from slotcall.engines.clinic_day.layout import Layout, build_layout
from slotcall.engines.clinic_day.pareto import balanced, front_of
from slotcall.engines.clinic_day.problem import ClinicProblem, Method, Options
from slotcall.engines.clinic_day.result import ClinicResult
from slotcall.engines.clinic_day.simulation import daily_aims

_USUAL_SECONDS = 10


def find_front(
    problem: ClinicProblem,
    options: Options,
    progress: Callable[[float], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> ClinicResult:
    began = time.perf_counter()
    layout, cores = build_layout(problem), options.cores or _all_cores()
    baseline, random = layout.baseline(), report.Stream.SEARCH.of(options.seed)
    seconds = _seconds_to_search(layout, options, min(cores, _all_cores()))
    with ThreadPoolExecutor(cores) as threads:
        budget = Budget(threads, seconds, options.evaluations, progress, should_stop)
        try:
            if options.method is Method.MATS:
                found, ending = mats.search(layout, budget, random, options.stalled_iterations)
            else:
                found, ending = annealing.search(layout, budget, random)
        finally:
            budget.halt[0] = True  # If a callback raised, the other threads must not carry on.
        chosen = report.choose(layout, found, options.max_schedules, options.seed, threads)
        schedules, days = np.vstack([chosen, baseline]), report.fresh_days(layout, options.seed)
        daily = daily_aims(layout.network, days, schedules, threads)
    aims = daily.mean(axis=1)
    front = front_of(aims[:-1])
    if progress:
        progress(1)
    return ClinicResult(
        method=options.method,
        front=tuple(report.describe(layout, schedules[n], daily[n]) for n in front),
        suggested=balanced(aims[front], aims[-1]),
        baseline=report.describe(layout, baseline, daily[-1]),
        baseline_is_present=any(each.present_minute is not None for each in problem.patients),
        completion_bound_minute=float(layout.scale[1]),
        replications=len(days.durations),
        evaluations=math.ceil(budget.days / DAYS_PER_EVALUATION),
        ended_by=budget.interruption or ending,
        seconds=time.perf_counter() - began,
    )


def _seconds_to_search(layout: Layout, options: Options, cores: int) -> float:
    """The time limit, less what the report will need."""
    limit = options.time_limit or (math.inf if options.evaluations else _USUAL_SECONDS)
    return max(limit - report.seconds_needed(layout, options.max_schedules) / cores, limit / 2)


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
