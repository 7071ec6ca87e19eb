"""`slotcall simulate booking`."""

from typing import Annotated

import typer

from slotcall.cli.files import read_problem
from slotcall.cli.printing import AsJson, print_json, progress_bar, show, table
from slotcall.common.errors import Invalid, validated
from slotcall.engines import combinations
from slotcall.engines.combinations import Options, Policy, Scenario, TuningOptions

ScenarioFile = Annotated[
    str | None,
    typer.Argument(help="A JSON file, - for standard input, or: example. Default: the paper's."),
]

OUTCOME_COLUMNS = ("aMSL", "CA", "Days late,\nif late", "Urgent visits\nlate")


def simulate(
    file: ScenarioFile = None,
    policy: Policy = Policy.URGENT_FIRST,
    mrc: Annotated[float | None, typer.Option(help="Replaces each department's own.")] = None,
    utilisation: Annotated[float | None, typer.Option(help="Replaces the scenario's.")] = None,
    runs: int = 100,
    seed: int = 0,
    sweep: Annotated[bool, typer.Option("--sweep", help="Try a range of mrc.")] = False,
    tune: Annotated[bool, typer.Option("--tune", help="Search for better parameters.")] = False,
    as_json: AsJson = False,
) -> None:
    """Measure a booking policy's service levels and same-day combinations."""
    options = validated(Options, policy=policy, mrc=mrc, runs=runs, seed=seed)
    if tune and (sweep or mrc is not None):
        raise Invalid("--tune sets mrc itself; drop --sweep and --mrc.")
    scenario = _scenario(file, utilisation)
    if tune:
        search = validated(TuningOptions, policy=policy, runs=runs, seed=seed)
        with progress_bar("Tuning") as progress:
            tuning = combinations.tune(scenario, search, progress)
        (print_json if as_json else _print_tuning)(tuning)
    elif sweep:
        with progress_bar("Sweeping") as progress:
            points = combinations.sweep(scenario, options, progress)
        (print_json if as_json else _print_sweep)(points)
    else:
        with progress_bar("Simulating") as progress:
            result = combinations.simulate(scenario, options, progress)
        (print_json if as_json else _print_simulation)(result)


def _scenario(file: str | None, utilisation: float | None) -> Scenario:
    if file is None:
        scenario = combinations.reference_scenario()
    else:
        scenario = read_problem(file, Scenario, "booking.json")
    if utilisation is None:
        return scenario
    return validated(Scenario, **dict(scenario) | {"utilisation": utilisation})


def _print_simulation(result: combinations.SimulationResult) -> None:
    levels = table("Service levels", "Department", "Group", "In the window", "Days late, if late")
    for department in result.departments:
        for group in department.groups:
            level = _figure(group.service_level, group.service_level_se)
            levels.add_row(department.name, group.name, level, _days(group.days_late))
    delays = table("Lateness", "Visits", "Late", "Days late, if late", "Days late per visit")
    for name, each in (("Urgent", result.urgent), ("Not urgent", result.not_urgent)):
        if each:
            per_visit = _figure(each.days_late_per_visit, each.days_late_per_visit_se)
            delays.add_row(name, f"{each.late_share:.1%}", _days(each.days_late), per_visit)
    show(
        levels,
        delays,
        f"aMSL {_figure(result.amsl, result.amsl_se)}: each department's worst group, averaged",
        f"CA {_figure(result.ca, result.ca_se)} of those seen in time, "
        f"{_figure(result.ca_all, result.ca_all_se)} of all with several visits",
        f"{result.runs} runs of {result.policy} at utilisation {result.utilisation:g}, "
        f"in {result.seconds:.2f} s",
    )


def _print_sweep(result: combinations.SweepResult) -> None:
    points = table("Service level against combinations", "mrc", *OUTCOME_COLUMNS)
    for point in result.points:
        points.add_row(f"{point.mrc:g}", *_outcome(point))
    show(points, f"In {result.seconds:.2f} s")


def _print_tuning(result: combinations.TuningResult) -> None:
    tuned = table("Tuned parameters", "Department", "p1", "p2", "mrc", "beta")
    for each in result.scenario.departments:
        betas = "\n".join(f"{group.name}: {group.beta:g}" for group in each.groups)
        tuned.add_row(each.name, f"{each.p1:g}", f"{each.p2:g}", f"{each.mrc:g}", betas)
    outcomes = table("On fresh patients", "", *OUTCOME_COLUMNS)
    outcomes.add_row("Before", *_outcome(result.before))
    outcomes.add_row("After", *_outcome(result.after))
    verdict = "worth adopting" if result.worth_adopting else "keep the present parameters"
    gain = _figure(result.gain, result.gain_se)
    show(tuned, outcomes, f"Gain in aMSL {gain}: {verdict}. In {result.seconds:.2f} s")


def _outcome(result: combinations.SimulationResult) -> tuple[str, str, str, str]:
    amsl, ca = _figure(result.amsl, result.amsl_se), _figure(result.ca, result.ca_se)
    urgent = result.urgent
    delays = f"{urgent.late_share:.1%}" if urgent else "n/a"
    if urgent and urgent.days_late:
        delays += f", {_days(urgent.days_late)} days"
    return amsl, ca, _days(result.days_late), delays


def _figure(value: float | None, standard_error: float | None) -> str:
    return "n/a" if value is None else f"{value:.3f} ± {standard_error:.3f}"


def _days(days: float | None) -> str:
    return "n/a" if days is None else f"{days:.1f}"
