"""Turn many runs' counts into figures with standard errors."""

import time
from collections.abc import Callable

import numpy as np

from slotcall.engines.combinations.arrivals import demand_of
from slotcall.engines.combinations.hospital import build_hospital
from slotcall.engines.combinations.result import (
    DepartmentResult,
    GroupResult,
    Lateness,
    SimulationResult,
)
from slotcall.engines.combinations.scenario import Options, Scenario
from slotcall.engines.combinations.tally import Counts, Tally, play, stacked, tally, worst_levels


def run_many(
    scenario: Scenario, options: Options, after_run: Callable[[], None], stream: int = 0
) -> Tally:
    """Runs of one seed in different streams have unrelated patients."""
    demand, hospital = demand_of(scenario), build_hospital(scenario, options.policy, options.mrc)
    tallies = []
    for number in range(options.runs):
        run = play(scenario, demand, hospital, (options.seed, stream, number))
        tallies.append(tally(scenario, demand, hospital, run))
        after_run()
    return stacked(tallies)


def measure(
    scenario: Scenario, options: Options, after_run: Callable[[], None]
) -> tuple[SimulationResult, Counts]:
    """The result, and each run's aMSL."""
    began = time.perf_counter()
    runs = run_many(scenario, options, after_run)
    amsl, several = worst_levels(runs).mean(axis=1), runs.patients[:, 1]
    ca, ca_se = _ratio(several[:, 1, 1], several[:, 1].sum(axis=1))
    ca_all, ca_all_se = _ratio(several[:, :, 1].sum(axis=1), several.sum(axis=(1, 2)))
    result = SimulationResult(
        policy=options.policy,
        mrc=options.mrc,
        utilisation=scenario.utilisation,
        runs=options.runs,
        amsl=float(amsl.mean()),
        amsl_se=standard_error(amsl),
        ca=ca,
        ca_se=ca_se,
        ca_all=ca_all,
        ca_all_se=ca_all_se,
        combination_share=_overall(several, runs.patients) or 0.0,
        late_share=_overall(runs.late, runs.visits) or 0.0,
        days_late=_overall(runs.days_late, runs.late),
        departments=tuple(_department(scenario, runs, at) for at in range(runs.late.shape[1])),
        seconds=time.perf_counter() - began,
        urgent=_lateness(scenario, runs, urgent=True),
        not_urgent=_lateness(scenario, runs, urgent=False),
    )
    return result, amsl


def standard_error(values: Counts) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))


def _overall(parts: Counts, wholes: Counts) -> float | None:
    return float(parts.sum() / wholes.sum()) if wholes.any() else None


def _ratio(parts: Counts, wholes: Counts) -> tuple[float | None, float | None]:
    """The ratio over all runs, and its standard error by the delta method."""
    ratio = _overall(parts, wholes)
    if ratio is None:
        return None, None
    return ratio, standard_error((parts - ratio * wholes) / wholes.mean())


def _lateness(scenario: Scenario, runs: Tally, *, urgent: bool) -> Lateness | None:
    chosen = np.full(runs.visits.shape[1:], False)
    for row, department in zip(chosen, scenario.departments, strict=True):
        row[: len(department.groups)] = [group.urgent == urgent for group in department.groups]
    visits, late, days = (
        counts[:, chosen].sum(axis=1) for counts in (runs.visits, runs.late, runs.days_late)
    )
    per_visit, per_visit_se = _ratio(days, visits)
    if per_visit is None or per_visit_se is None:
        return None
    return Lateness(float(late.sum() / visits.sum()), _overall(days, late), per_visit, per_visit_se)


def _department(scenario: Scenario, runs: Tally, number: int) -> DepartmentResult:
    department, groups = scenario.departments[number], []
    for index, group in enumerate(department.groups):
        visits, late = runs.visits[:, number, index], runs.late[:, number, index]
        level, level_se = _ratio(visits - late, visits)
        days_late = _overall(runs.days_late[:, number, index], late)
        groups.append(GroupResult(group.name, float(visits.mean()), level, level_se, days_late))
    worst = worst_levels(runs)[:, number]
    return DepartmentResult(
        department.name, float(worst.mean()), standard_error(worst), tuple(groups)
    )
