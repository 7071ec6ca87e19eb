"""The clinic-day engine beside the paper's MATS, pymoo's NSGA-II and SimPy.

It takes about six minutes on two quiet cores. With --long it takes about half an hour.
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
from benchmarks.clinic_day_peers import judge, nsga2
from benchmarks.tables import table
from slotcall.engines.clinic_day import ClinicProblem, ClinicResult, Method, Options, solve, warm_up
from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, draw_days
from slotcall.engines.clinic_day.layout import Floats, Ints, build_layout
from slotcall.engines.clinic_day.simulation import play
from tests.engines.clinic_day.simpy_model import plain_day

RIVALS = ("`anneal`", "`mats`", "NSGA-II")
PAPERS_EVALUATIONS = 500
# The best that a separate annealing prototype reached, before this engine was written.
BEST_KNOWN = {"P10T4C0.1": 0.9024, "P20T6C0.4": 0.5011, "P40T10C0.1": 0.5374, "P40T10C0.4": 0.326}


def named(name: str) -> ClinicProblem:
    return ClinicProblem(**paper_clinic(*TEST_PROBLEMS[name]))


def schedules_of(result: ClinicResult) -> Ints:
    return np.array([list(schedule.arrivals.values()) for schedule in result.front])


def contest(seconds: float | None, name: str, seed: int) -> list[tuple[float, float, float]]:
    """Each rival's hypervolume, spacing and CPU seconds. Without `seconds`, at 500 evaluations."""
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
        scores.append((*judge(layout, schedules), used))
    return scores


def print_contest(title: str, scores: Floats) -> None:
    """`scores` is shaped (problems, seeds, rivals, measures)."""

    def row(name: str, runs: Floats) -> list[str]:
        hypervolume, spacing, _ = runs.mean(axis=0).T
        wins = (runs[:, 0, 0] > runs[:, 2, 0]).sum()
        figures = [f"{value:.3f}" for value in (*hypervolume, *spacing)]
        return [name, *figures, f"{wins} of {len(runs)}"]

    columns = [f"{what}, {rival}" for what in ("hypervolume", "spacing") for rival in RIVALS]
    rows = [*map(row, TEST_PROBLEMS, scores), row("mean", np.vstack(scores))]
    table(title, ["problem", *columns, "runs in which `anneal` beats NSGA-II"], rows)
    means = scores.mean(axis=1)
    for number, rival in enumerate(RIVALS[1:], start=1):
        lost = np.array(list(TEST_PROBLEMS))[means[:, number, 0] > means[:, 0, 0]]
        print(f"`anneal` loses to {rival} on: {', '.join(lost) or 'none'}.")
    used = (f"{rival} {means[:, number, 2].mean():.1f}" for number, rival in enumerate(RIVALS))
    print(f"Mean CPU seconds a run, with choosing the front: {', '.join(used)}.")


def best_known_row(name: str) -> list[str]:
    problem, best = named(name), BEST_KNOWN[name]
    # The best known was judged on other days, so the noise does not cancel as between rivals.
    hypervolume, _ = judge(build_layout(problem), schedules_of(solve(problem)), 50_000)
    return [name, f"{hypervolume:.3f}", f"{best:.3f}", f"{hypervolume / best:.1%}"]


def speed_rows() -> list[list[str]]:
    """All three play the same suggested schedule, on durations drawn beforehand."""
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
    headings = ["problem", "hypervolume", "best known", "share"]
    table("10 s on all cores", headings, map(best_known_row, BEST_KNOWN))
    runs = list(zip(*product(TEST_PROBLEMS, range(seeds)), strict=True))
    with ProcessPoolExecutor(2, get_context("spawn"), initializer=warm_up) as workers:
        for title, limit in (f"{seconds:g} s on one core", seconds), ("500 evaluations", None):
            scores = np.array(list(workers.map(partial(contest, limit), *runs)))
            print_contest(title, scores.reshape(len(TEST_PROBLEMS), seeds, len(RIVALS), -1))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--long", action="store_true", help="10 s a run, and five seeds")
    main(*((10, 5) if parser.parse_args().long else (1.5, 3)))
