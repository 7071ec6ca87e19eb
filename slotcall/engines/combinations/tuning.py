"""Tune the cost parameters by the cross-entropy method.

A department's service level depends mostly on its own parameters. So every trial varies all
departments at once, and each learns from its own outcome alone.
"""

import time
from collections.abc import Callable

import numpy as np

from slotcall.engines.combinations.measures import measure, run_many, standard_error
from slotcall.engines.combinations.result import TuningResult
from slotcall.engines.combinations.scenario import (
    Options,
    Scenario,
    SimulatedDepartment,
    TuningOptions,
)
from slotcall.engines.combinations.tally import Counts, worst_levels

TRIALS, ELITE, RUNS_A_TRIAL = 32, 8, 5
# Parameters are searched as logarithms: p1, p2, mrc, and then each group's beta.
FIRST_SPREAD, LEAST_SPREAD = 0.6, 0.15
LOWEST, HIGHEST = 0.02, 8
# What a point of CA below its aim costs, in points of service level.
SHORTFALL_WEIGHT = 2


def runs_needed(options: TuningOptions) -> int:
    return options.rounds * TRIALS * RUNS_A_TRIAL + 2 * options.runs


def tune_and_measure(
    scenario: Scenario, options: TuningOptions, after_run: Callable[[], None]
) -> TuningResult:
    began = time.perf_counter()
    tuned = _search(scenario, options, after_run)
    fresh = Options(policy=options.policy, runs=options.runs, seed=options.seed)
    before, amsl_before = measure(scenario, fresh, after_run)
    after, amsl_after = measure(tuned, fresh, after_run)
    gain, gain_se = after.amsl - before.amsl, standard_error(amsl_after - amsl_before)
    keeps_ca = (after.ca or 0) >= min(options.least_ca, before.ca or 0)
    return TuningResult(
        scenario=tuned,
        before=before,
        after=after,
        gain=gain,
        gain_se=gain_se,
        worth_adopting=gain > 2 * gain_se and keeps_ca,
        search_runs=runs_needed(options) - 2 * options.runs,
        seconds=time.perf_counter() - began,
    )


def _search(scenario: Scenario, options: TuningOptions, after_run: Callable[[], None]) -> Scenario:
    random = np.random.default_rng(options.seed)
    means = [_parameters(department) for department in scenario.departments]
    spreads = [np.full_like(mean, FIRST_SPREAD) for mean in means]
    trial_options = Options(policy=options.policy, runs=RUNS_A_TRIAL, seed=options.seed)
    # A round's trials share their patients. Stream 0 is kept for measuring the gain.
    for stream in range(1, options.rounds + 1):
        draws = [_draw(mean, spread, random) for mean, spread in zip(means, spreads, strict=True)]
        scores = []
        for trial in zip(*draws, strict=True):
            runs = run_many(_with(scenario, list(trial)), trial_options, after_run, stream)
            shortfall = np.maximum(0, runs.apart.mean(axis=0) - (1 - options.least_ca))
            scores.append(worst_levels(runs).mean(axis=0) - SHORTFALL_WEIGHT * shortfall)
        for number, own_scores in enumerate(np.transpose(scores)):
            # Ties all count, so that a department with nothing to gain stays where it is.
            elite = draws[number][own_scores >= np.sort(own_scores)[-ELITE]]
            means[number] = elite.mean(axis=0)
            spreads[number] = np.maximum(LEAST_SPREAD, (spreads[number] + elite.std(axis=0)) / 2)
    return _with(scenario, means)


def _draw(mean: Counts, spread: Counts, random: np.random.Generator) -> Counts:
    """[trial, parameter], in opposite pairs around the mean."""
    steps = spread * random.standard_normal((TRIALS // 2, len(mean)))
    return np.concatenate([mean + steps, mean - steps])


def _parameters(department: SimulatedDepartment) -> Counts:
    betas = [group.beta for group in department.groups]
    values = np.clip([department.p1, department.p2, department.mrc, *betas], LOWEST, HIGHEST)
    return np.asarray(np.log(values))


def _with(scenario: Scenario, parameters: list[Counts]) -> Scenario:
    departments = []
    for department, logarithms in zip(scenario.departments, parameters, strict=True):
        p1, p2, mrc, *betas = np.exp(logarithms).clip(LOWEST, HIGHEST).round(2).tolist()
        groups = tuple(
            group.model_copy(update={"beta": beta})
            for group, beta in zip(department.groups, betas, strict=True)
        )
        changes = {"p1": p1, "p2": p2, "mrc": mrc, "groups": groups}
        departments.append(department.model_copy(update=changes))
    return scenario.model_copy(update={"departments": tuple(departments)})
