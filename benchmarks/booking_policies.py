"""Booking policies side by side on the same patients, what tuning adds, and what load does."""

from itertools import product

from benchmarks.tables import heading, row
from slotcall.engines.combinations import (
    Options,
    Policy,
    SimulationResult,
    TuningOptions,
    reference_scenario,
    simulate,
    tune,
)
from slotcall.engines.combinations.result import Lateness

SEED, RUNS, TUNING_ROUNDS = 100, 50, 4
LOADS, RUNS_A_LOAD = (0.95, 0.97, 0.985, 1, 1.02, 1.05), 200
LIVE_POLICIES = (Policy.DEFAULT, Policy.URGENT_FIRST)
POLICIES = [
    (Policy.FCFS, None),
    (Policy.FCRS, None),
    (Policy.EARLIEST, None),
    (Policy.FCLC, None),
    (Policy.COOR_LC, 0.25),
    (Policy.COOR_RC, 0.25),
]


def report(name: str, result: SimulationResult) -> None:
    row(
        name,
        f"{result.amsl:.3f} ± {result.amsl_se:.3f}",
        f"{result.ca:.3f} ± {result.ca_se:.3f}",
        f"{result.ca_all:.3f} ± {result.ca_all_se:.3f}",
        f"{result.late_share:.1%}",
        f"{result.days_late:.1f}",
    )


def compare_policies() -> None:
    scenario = reference_scenario()
    heading("Policies", "policy", "aMSL", "CA", "CA of all", "visits late", "days late, if late")
    for policy, mrc in POLICIES:
        result = simulate(scenario, Options(policy=policy, mrc=mrc, runs=RUNS, seed=SEED))
        report(f"`{policy}`" + (f", mrc {mrc}" if mrc else ""), result)
    gains = []
    for policy in LIVE_POLICIES:
        options = TuningOptions(policy=policy, rounds=TUNING_ROUNDS, runs=2 * RUNS, seed=SEED)
        tuning = tune(scenario, options)
        report(f"`{policy}`", tuning.before)
        report(f"`{policy}`, tuned", tuning.after)
        gains.append(f"{tuning.gain:+.3f} ± {tuning.gain_se:.3f} under `{policy}`")
    print(
        f"\nRows are {RUNS} runs, and the last four {2 * RUNS}. A search of {tuning.search_runs} "
        f"other runs changed aMSL by {' and '.join(gains)}."
    )


def delays(lateness: Lateness | None) -> tuple[str, str, str]:
    assert lateness
    return (
        f"{lateness.late_share:.1%}",
        f"{lateness.days_late:.1f}" if lateness.days_late else "",
        f"{lateness.days_late_per_visit:.3f} ± {lateness.days_late_per_visit_se:.3f}",
    )


def compare_loads() -> None:
    urgent, others = ((f"{who} late", "by days", "days per visit") for who in ("urgent", "others"))
    heading(f"Loads, {RUNS_A_LOAD} runs each", "load", "policy", "aMSL", "CA", *urgent, *others)
    for load, policy in product(LOADS, LIVE_POLICIES):
        scenario = reference_scenario().model_copy(update={"utilisation": load})
        result = simulate(scenario, Options(policy=policy, runs=RUNS_A_LOAD, seed=SEED))
        levels = f"{result.amsl:.3f} ± {result.amsl_se:.3f}", f"{result.ca:.3f}"
        lateness = *delays(result.urgent), *delays(result.not_urgent)
        row(f"{load:.1%}", f"`{policy}`", *levels, *lateness)


if __name__ == "__main__":
    compare_policies()
    compare_loads()
