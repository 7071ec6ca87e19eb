"""`slotcall solve clinic-day`."""

from typing import Annotated

import typer
from rich.table import Table

from slotcall.cli.files import File, read_problem
from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import validated
from slotcall.engines import clinic_day

TimeLimit = Annotated[
    float | None,
    typer.Option(help="Seconds that it may take: 10, or no limit with --evaluations."),
]
Evaluations = Annotated[
    int | None,
    typer.Option(help="A budget of 30 simulated days each. With it, a seed repeats its front."),
]
MaxSchedules = Annotated[int, typer.Option(help="The most schedules on the front.")]
Cores = Annotated[int | None, typer.Option(help="How many cores to use. By default, all.")]

_RULES = {"equal_spacing": "Equal spacing", "bailey_welch": "Bailey-Welch"}


def solve(
    file: File,
    method: clinic_day.Method = clinic_day.Method.ANNEAL,
    time_limit: TimeLimit = None,
    evaluations: Evaluations = None,
    max_schedules: MaxSchedules = 20,
    cores: Cores = None,
    seed: int = 0,
    as_json: AsJson = False,
) -> None:
    """Find arrival times that trade the patients' waiting against the day's length."""
    options = validated(
        clinic_day.Options,
        method=method,
        time_limit=time_limit,
        evaluations=evaluations,
        max_schedules=max_schedules,
        cores=cores,
        seed=seed,
    )
    problem = read_problem(file, clinic_day.ClinicProblem, "clinic-day.json")
    with progress_bar("Searching") as progress:
        result = clinic_day.solve(problem, options, progress=progress)
    if as_json:
        print_json(result)
    else:
        _print_day(
            result, clinic_day.explain(problem, result.front[result.suggested].arrivals, seed)
        )


def _print_day(result: clinic_day.ClinicResult, suggested: clinic_day.Explanation) -> None:
    visits = table("The suggested schedule", "Patient", "Arrives", "Waits", "Leaves")
    for visit in suggested.visits:
        wait, leaves = f"{visit.mean_wait_minutes:.1f}", f"{visit.leaving_minute:.0f}"
        visits.add_row(visit.patient, str(visit.arrival_minute), wait, leaves)
    loads = table("Its resources", "Resource", "Servers", "In use", "Mean wait")
    for load in suggested.loads:
        wait = f"{load.mean_wait_minutes:.1f}"
        loads.add_row(load.resource, str(load.servers), f"{load.utilisation:.0%}", wait)
    show(
        _front(result),
        visits,
        loads,
        f"Minutes from opening, over {result.replications:,} fresh days; ± is at 95% confidence.",
        "The longest wait is the mean for the patient who waits most, on the days they come.",
        f"{result.evaluations:,} evaluations, by {result.method} in {result.seconds:.2f} s",
    )


def _front(result: clinic_day.ClinicResult) -> Table:
    closes = result.baseline.overtime_chance is not None
    headings = ["Schedule", "Mean wait", "Longest wait", "Completion"]
    headings += ["Chance of overtime"] * closes
    names = [str(number + 1) for number in range(len(result.front))]
    names[result.suggested] += " (suggested)"
    names.append("Present times" if result.baseline_is_present else "Evenly spaced")
    names += [_RULES[rule] for rule in result.rules_of_thumb]
    schedules = (*result.front, result.baseline, *result.rules_of_thumb.values())
    front = table("Trade-offs", *headings)
    for name, each in zip(names, schedules, strict=True):
        wait = _estimate(each.mean_wait_minutes, each.wait_interval)
        completion = _estimate(each.completion_minute, each.completion_interval)
        overtime = [f"{each.overtime_chance:.0%}"] if closes else []
        front.add_row(name, wait, f"{each.longest_wait_minutes:.1f}", completion, *overtime)
    return front


def _estimate(mean: float, interval: tuple[float, float]) -> str:
    return f"{mean:.1f} ± {interval[1] - mean:.1f}"
