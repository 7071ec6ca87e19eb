"""The front beside the rules of thumb, and what it costs to book blind to risk. All simulated."""

from concurrent.futures import Executor
from itertools import repeat
from unittest.mock import patch

import numpy as np

from benchmarks.clinic_day_instances import SESSIONS, TEST_PROBLEMS, paper_clinic, single_doctor
from benchmarks.instances import Json
from benchmarks.tables import table
from slotcall.engines.clinic_day import ClinicProblem, Options, Schedule, explain, fairness, solve

RISKS = [0.05] * 8 + [0.4] * 8
COMPARED_COMPLETION = 225
LOTS = 30


def against_rule(front: tuple[Schedule, ...], rule: Schedule) -> list[str]:
    """The rule's figures, the front's least wait with no later completion, and the change."""
    figures = f"{rule.mean_wait_minutes:.1f} / {rule.completion_minute:.0f}"
    as_early = [each for each in front if each.completion_minute <= rule.completion_minute]
    if not as_early:
        return [figures, "none ends as early", ""]
    wait = min(each.mean_wait_minutes for each in as_early)
    return [figures, f"{wait:.1f}", f"{wait / rule.mean_wait_minutes - 1:+.0%}"]


def rules_row(name: str, clinic: Json) -> list[str]:
    result = solve(ClinicProblem(**clinic), Options(time_limit=1.5, cores=1))
    rules = result.rules_of_thumb.values()
    return [name, *(cell for rule in rules for cell in against_rule(result.front, rule))]


def print_rules(workers: Executor) -> None:
    clinics = {name: paper_clinic(*size) for name, size in TEST_PROBLEMS.items()}
    for session in SESSIONS:
        name = "one doctor, {} visits of {} ± {}, {:.0%} missed".format(*session)
        clinics[name] = single_doctor(*session)
    title = "Rules of thumb as wait / completion, and our wait at the same or earlier completion"
    columns = ["problem", "equal spacing", "ours", "change", "Bailey-Welch", "ours", "change"]
    table(title, columns, workers.map(rules_row, clinics, clinics.values()))


def waits_by_risk(blind: bool, seed: int) -> tuple[float, float, float]:
    """The waits at low and high risk when suggested, and everybody's at COMPARED_COMPLETION."""
    clinic = single_doctor(len(RISKS), 15, 6, 0)
    for patient, risk in zip(clinic["patients"], RISKS, strict=True):
        patient["no_show_chance"] = risk
    problem = ClinicProblem(**clinic)
    with patch.object(fairness, "risks_differ", return_value=blind):
        result = solve(problem, Options(evaluations=15_000, cores=1, seed=seed))
        visits = explain(problem, result.front[result.suggested].arrivals, seed).visits
    waits = {visit.patient: visit.mean_wait_minutes for visit in visits}
    low, high = np.reshape([waits[each.id] for each in problem.patients], (2, -1)).mean(axis=1)
    points = sorted((each.completion_minute, each.mean_wait_minutes) for each in result.front)
    return low, high, float(np.interp(COMPARED_COMPLETION, *zip(*points, strict=True)))


def print_fairness(workers: Executor) -> None:
    def row(name: str, blind: bool) -> list[str]:
        waits = np.mean(list(workers.map(waits_by_risk, repeat(blind), range(LOTS))), axis=0)
        return [name, *(f"{minutes:.1f}" for minutes in waits)]

    title = f"One doctor, with eight patients who miss 5% and eight who miss 40%, over {LOTS} seeds"
    columns = ["search", "wait at low risk", "wait at high risk"]
    rows = [row("knowing each patient's risk", False), row("blind, as it is", True)]
    table(title, [*columns, f"mean wait, ending at minute {COMPARED_COMPLETION}"], rows)
