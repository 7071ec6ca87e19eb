"""Run a method on a clinic day, within its budget, and report the front."""

import math
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from slotcall.engines.clinic_day import annealing, archive, fairness, mats, report
from slotcall.engines.clinic_day.budget import DAYS_PER_EVALUATION, Budget
from slotcall.engines.clinic_day.layout import Ints, Layout, build_layout
from slotcall.engines.clinic_day.pareto import balanced, front_of
from slotcall.engines.clinic_day.problem import ClinicProblem, Method, Options
from slotcall.engines.clinic_day.result import ClinicResult, Ending
from slotcall.engines.clinic_day.rules import rules_of_thumb
from slotcall.engines.clinic_day.swapping import with_fewest_moves

_USUAL_SECONDS = 10


def find_front(
    problem: ClinicProblem,
    options: Options,
    progress: Callable[[float], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> ClinicResult:
    began = time.perf_counter()
    # Every choice is made on `blind`. Only the reported figures come from `actual`.
    blind = build_layout(fairness.blinded(problem, options.seed))
    actual = build_layout(fairness.by_lot(problem, options.seed))
    personal, cores = fairness.risks_differ(problem), options.cores or _all_cores()
    seconds = _seconds_to_search(blind, options, min(cores, _all_cores()), 1 + personal)
    baseline, rules = _comparisons(problem)
    with ThreadPoolExecutor(cores) as threads:
        budget = Budget(threads, seconds, options.evaluations, progress, should_stop)
        found, ending = _search(blind, options, budget)
        choose = report.choose if options.method is Method.MATS else archive.choose
        chosen = choose(blind, found, options.max_schedules, options.seed, threads)
        given = as_found = [_timetable(problem, blind, due) for due in chosen]
        if options.method is Method.ANNEAL:
            given = [with_fewest_moves(problem, each) for each in as_found]
        others = [baseline, *rules.values()]
        judged = as_found if personal else given  # Who swaps with whom depends on their risk.
        measured = report.measure(blind, judged + others, options.seed, threads)
        aims = np.array([(each.mean_wait_minutes, each.completion_minute) for each in measured])
        if personal:
            measured = report.measure(actual, given + others, options.seed, threads)
    front = front_of(aims[: len(chosen)])
    if progress:
        progress(1)
    return ClinicResult(
        method=options.method,
        front=tuple(measured[n] for n in front),
        suggested=balanced(aims[front], aims[len(chosen)]),
        baseline=measured[len(chosen)],
        baseline_is_present=any(each.present_minute is not None for each in problem.patients),
        completion_bound_minute=float(actual.scale[1]),
        replications=report.replications(actual),
        evaluations=math.ceil(budget.days / DAYS_PER_EVALUATION),
        ended_by=budget.interruption or ending,
        seconds=time.perf_counter() - began,
        rules_of_thumb=dict(zip(rules, measured[-len(rules) :], strict=True)),
    )


def _search(layout: Layout, options: Options, budget: Budget) -> tuple[Ints, Ending]:
    random = report.Stream.SEARCH.of(options.seed)
    try:
        if options.method is Method.MATS:
            return mats.search(layout, budget, random, options.stalled_iterations)
        return annealing.search(layout, budget, random, options.max_schedules)
    finally:
        budget.halt[0] = True  # If a callback raised, the other threads must not carry on.


def _comparisons(problem: ClinicProblem) -> tuple[dict[str, int], dict[str, dict[str, int]]]:
    """The baseline and the rules of thumb, which take the patients as listed."""
    listed = build_layout(fairness.pooled(problem))
    rules = {name: _timetable(problem, listed, due) for name, due in rules_of_thumb(listed).items()}
    return _timetable(problem, listed, listed.baseline()), rules


def _timetable(problem: ClinicProblem, layout: Layout, due: Ints) -> dict[str, int]:
    """`due` is in the layout's order of patients, and the result in the problem's."""
    minutes = {each.id: at for each, at in zip(layout.problem.patients, due.tolist(), strict=True)}
    return {each.id: minutes[each.id] for each in problem.patients}


def _seconds_to_search(layout: Layout, options: Options, cores: int, measurings: int) -> float:
    """The time limit, less what the report will need."""
    limit = options.time_limit or (math.inf if options.evaluations else _USUAL_SECONDS)
    needed = report.seconds_needed(layout, options, measurings)
    return max(limit - needed / cores, limit / 2)


def _all_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
