"""The clinic-day engine beside the paper's MATS, pymoo's NSGA-II, rules of thumb and SimPy.

It takes about seven minutes on two quiet cores. With --long it takes about half an hour.
"""

import argparse
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from statistics import median

import numpy as np

from benchmarks.clinic_day_instances import TEST_PROBLEMS, paper_clinic
from benchmarks.clinic_day_peers import judge, noise, nsga2
from benchmarks.clinic_day_practice import print_fairness, print_rules
from benchmarks.tables import table
from slotcall.engines.clinic_day import ClinicProblem, ClinicResult, Method, Options, solve, warm_up
from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, build_layout
from slotcall.engines.clinic_day.sample import draw_sample, estimate
from slotcall.engines.clinic_day.simulation import play
from tests.engines.clinic_day.simpy_model import plain_day

RIVALS = ("`anneal`", "`mats`", "NSGA-II")
PAPERS_EVALUATIONS = 500
# The best that a separate annealing prototype reached, before this engine was written.
BEST_KNOWN = {"P10T4C0.1": 0.9024, "P20T6C0.4": 0.5011, "P40T10C0.1": 0.5374, "P40T10C0.4": 0.326}
# The days, and their seed, on which fronts are compared with the best known.
BEST_KNOWN_DAYS = (1_000, 7)


def named(name: str) -> ClinicProblem:
    return ClinicProblem(**paper_clinic(*TEST_PROBLEMS[name]))


def schedules_of(result: ClinicResult) -> Ints:
    return np.array([list(schedule.arrivals.values()) for schedule in result.front])


def contest(seconds: float | None, name: str, seed: int) -> list[tuple[float, ...]]:
    """Each rival's hypervolume, spacing, CPU seconds, and then its hypervolumes for `noise`.

    Without `seconds`, at 500 evaluations.
    """
    problem = named(name)
    layout = build_layout(problem)
    if seconds:
        limits, peers = {"time_limit": seconds, "stalled_iterations": 10**9}, {"seconds": seconds}
    else:
        limits = peers = {"evaluations": PAPERS_EVALUATIONS}

    def ours(method: Method) -> Ints:
        return schedules_of(solve(problem, Options(method=method, seed=seed, cores=1, **limits)))

    scores = []
    for run in (*(partial(ours, each) for each in Method), partial(nsga2, layout, seed, **peers)):
        began = time.process_time()
        schedules, used = run(), time.process_time() - began
        hypervolume, spacing, without_part = judge(layout, schedules)
        scores.append((hypervolume, spacing, used, *without_part))
    return scores


def against(rival: int, runs: Floats) -> tuple[str, float, float]:
    """How `anneal` fares, its lead, and the tolerance of a tie: the judge's noise in that lead."""
    lead = (runs[:, 0] - runs[:, rival]).mean(axis=0)
    tolerance = noise(lead[3:])
    outcome = "tie" if abs(lead[0]) <= tolerance else "win" if lead[0] > 0 else "loss"
    return outcome, lead[0], tolerance


def print_contest(title: str, scores: Floats) -> None:
    """`scores` is shaped (problems, seeds, rivals, measures)."""

    def row(name: str, runs: Floats) -> list[str]:
        hypervolume, spacing = runs.mean(axis=0).T[:2]
        wins = (runs[:, 0, 0] > runs[:, 2, 0]).sum()
        outcome, lead, tolerance = against(2, runs)
        figures = [f"{value:.3f}" for value in (*hypervolume, *spacing)]
        return [
            name,
            *figures,
            f"{lead:+.4f}",
            f"{tolerance:.4f}",
            outcome,
            f"{wins} of {len(runs)}",
        ]

    columns = [f"{what}, {rival}" for what in ("hypervolume", "spacing") for rival in RIVALS]
    columns += ["lead over NSGA-II", "a tie is within", "outcome", "runs ahead"]
    rows = [*map(row, TEST_PROBLEMS, scores), row("mean", np.vstack(scores))]
    table(title, ["problem", *columns], rows)
    print("\nA tie is a lead within the 95% interval that the judge's days leave on it.")
    for number, rival in enumerate(RIVALS[1:], start=1):
        outcomes = np.array([against(number, runs)[0] for runs in scores])
        tied, lost = (np.array(list(TEST_PROBLEMS))[outcomes == each] for each in ("tie", "loss"))
        print(f"`anneal` ties with {rival} on: {', '.join(tied) or 'none'}.")
        print(f"`anneal` loses to {rival} on: {', '.join(lost) or 'none'}.")
    used = (f"{rival} {scores[..., number, 2].mean():.1f}" for number, rival in enumerate(RIVALS))
    print(f"Mean CPU seconds a run, with choosing the front: {', '.join(used)}.")


def best_known_row(name: str) -> list[str]:
    problem, best = named(name), BEST_KNOWN[name]
    layout, schedules = build_layout(problem), schedules_of(solve(problem))
    cells = [name, f"{best:.3f}"]
    for days in BEST_KNOWN_DAYS, (50_000,):
        hypervolume, _, without_part = judge(layout, schedules, *days)
        cells += [f"{hypervolume:.3f} ± {noise(without_part):.3f}", f"{hypervolume / best:.1%}"]
    return cells


def speed_rows() -> list[list[str]]:
    """All play the same suggested schedule, on durations drawn beforehand."""
    problem = named("P40T10C0.4")
    layout, result = build_layout(problem), solve(problem, Options(evaluations=2_000))
    due, days = (
        schedules_of(result)[result.suggested],
        draw_days(layout, 20_000, np.random.default_rng(0)),
    )
    starts = layout.network.first_step[1:-1]
    listed = [
        list(zip(due.tolist(), [each.tolist() for each in np.split(minutes, starts)], strict=True))
        for minutes in days.durations[:200] / TICKS_PER_MINUTE
    ]
    simpy = len(listed) / median_seconds(lambda: [plain_day(problem, day) for day in listed])
    rates = {"SimPy": simpy}
    for name, plain in ("ours", True), ("ours, as run for surgeons, rooms or blocking", False):
        run = partial(play, layout.network._replace(plain=plain), days, due[None])
        rates[name] = len(days.durations) / median_seconds(run)
    sample = draw_sample(layout, len(days.durations), np.random.default_rng(0), swept=True)
    run = partial(estimate, sample, sample.batches, due[None])
    rates["ours, 16 days at once, as `anneal` runs"] = len(days.durations) / median_seconds(run)
    return [[name, f"{rate:,.0f}", f"{rate / simpy:.0f}"] for name, rate in rates.items()]


def median_seconds(run: Callable[[], object]) -> float:
    times = [time.process_time()]
    for _ in range(5):
        run()
        times.append(time.process_time())
    return median(np.diff(times))


def large_day_row(seconds: float) -> list[str]:
    problem = ClinicProblem(**paper_clinic(400, 10, 0.4))
    result = solve(problem, Options(time_limit=seconds))
    shown = (result.front[0], result.front[result.suggested], result.front[-1], result.baseline)
    return [
        f"{result.seconds:.1f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
        str(len(result.front)),
        *(f"{each.mean_wait_minutes:.1f} / {each.completion_minute:.0f}" for each in shown),
    ]


def main(seconds: float, seeds: int) -> None:
    warm_up()
    # First, so that the peak memory is its own.
    headings = ["seconds", "peak MB", "schedules", "least wait", "suggested", "earliest end"]
    title = "400 patients in 60 s, as mean wait / completion in minutes"
    table(title, [*headings, "evenly spaced"], [large_day_row(59)])
    table("40 patients on one core", ["model", "days a second", "times SimPy"], speed_rows())
    headings = ["problem", "best known", "ours on its 1,000 days", "share", "on 50,000", "share"]
    table("10 s on all cores; ± is at 95% confidence", headings, map(best_known_row, BEST_KNOWN))
    runs = list(zip(*product(TEST_PROBLEMS, range(seeds)), strict=True))
    with ProcessPoolExecutor(2, get_context("spawn"), initializer=warm_up) as workers:
        for title, limit in (f"{seconds:g} s on one core", seconds), ("500 evaluations", None):
            scores = np.array(list(workers.map(partial(contest, limit), *runs)))
            print_contest(title, scores.reshape(len(TEST_PROBLEMS), seeds, len(RIVALS), -1))
        print_rules(workers)
        print_fairness(workers)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="10 s a run, and five seeds")
    main(*((10, 5) if parser.parse_args().long else (1.5, 3)))
