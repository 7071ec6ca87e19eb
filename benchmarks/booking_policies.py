"""Booking policies side by side on the same patients, and what tuning adds."""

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

SEED, RUNS, TUNING_ROUNDS = 100, 50, 4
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
        f"{1000 * result.seconds / result.runs:.0f}",
    )


if __name__ == "__main__":
    scenario = reference_scenario()
    heading(
        "Policies",
        "policy",
        "aMSL",
        "CA",
        "CA of all",
        "visits late",
        "days late, if late",
        "ms a run",
    )
    for policy, mrc in POLICIES:
        result = simulate(scenario, Options(policy=policy, mrc=mrc, runs=RUNS, seed=SEED))
        report(f"`{policy}`" + (f", mrc {mrc}" if mrc else ""), result)
    tuning = tune(scenario, TuningOptions(rounds=TUNING_ROUNDS, runs=2 * RUNS, seed=SEED))
    report("`default`", tuning.before)
    report("`default`, tuned", tuning.after)
    print(
        f"\nRows are {RUNS} runs, and the last two {2 * RUNS}. A search of {tuning.search_runs} "
        f"other runs changed aMSL by {tuning.gain:+.3f} ± {tuning.gain_se:.3f}."
    )
