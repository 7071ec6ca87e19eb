"""The ways of sharing out a call's slots, side by side on the same random calls."""

import resource
from concurrent.futures import ProcessPoolExecutor
from datetime import timedelta
from functools import partial
from multiprocessing import get_context
from statistics import mean, median

from benchmarks.instances import busy_calendar, random_call
from benchmarks.tables import heading, row
from slotcall.engines.calls import CallProblem, CallResult, Method, Options, solve
from slotcall.engines.calls.greedy import place_by_priority, place_in_turn
from slotcall.engines.calls.market import Search
from slotcall.engines.calls.solver import solve_by

NO_CHAINS = Options(chains=False)


def first_to_answer(problem: CallProblem) -> CallResult:
    """The bids of a random call are in random order."""
    turns = range(len(problem.bids))
    return solve_by(lambda market, *_: Search(place_in_turn(market, turns)), problem, NO_CHAINS)


def by_priority(problem: CallProblem) -> CallResult:
    return solve_by(lambda market, *_: Search(place_by_priority(market)), problem, NO_CHAINS)


METHODS = {
    "first to answer": first_to_answer,
    "by priority": by_priority,
    "GRA": partial(solve, options=Options(method=Method.GRA)),
    "optimal": partial(solve, options=NO_CHAINS),
    "optimal with chains": solve,
    "strict priority with chains": partial(solve, options=Options(strict_priority=True)),
}


def days_gained(problem: CallProblem, result: CallResult) -> float:
    held = {bid.patient: bid.current.start for bid in problem.bids if bid.current}
    moves = (each for each in result.assignments if each.patient in held)
    return sum((held[each.patient] - each.start) / timedelta(days=1) for each in moves)


def spread(results: list[CallResult]) -> str:
    seconds = [result.seconds for result in results]
    return f"{median(seconds):.2f} / {max(seconds):.2f}"


def compare(title: str, problems: list[CallProblem], methods: list[str]) -> None:
    columns = ("score", "placed", "first choices", "days gained", "median / worst s")
    heading(title, "method", *columns)
    for name in methods:
        results = list(map(METHODS[name], problems))
        placed = [each for result in results for each in result.assignments]
        row(
            name,
            f"{mean(result.score for result in results):,.0f}",
            f"{len(placed) / len(results):,.0f}",
            f"{mean(each.choice == 1 for each in placed):.0%}",
            f"{mean(map(days_gained, problems, results)):,.0f}",
            spread(results),
        )


def proven_within(seconds: float, problems: list[CallProblem]) -> None:
    proven = sum(solve(each, Options(time_limit=seconds)).proven_optimal for each in problems)
    print(f"\nScore proven under a {seconds} s limit: {proven} of {len(problems)}", flush=True)


def at_scale(seed: int, time_limit: float) -> tuple[float, int, float, int]:
    """Run this in a new process, so that the peak memory is its own."""
    problem = CallProblem(**random_call(800, 10_000, seed))
    result = solve(problem, Options(time_limit=time_limit))
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    return result.score, result.bound, result.seconds, megabytes


def scale(seeds: range) -> None:
    heading(
        "800 blocks, 10,000 bidders", "method", "least share of the bound", "worst s", "peak MB"
    )
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        runs = {limit: list(pool.map(at_scale, seeds, [limit] * len(seeds))) for limit in (2, 10)}
    bounds = [bound for _, bound, _, _ in runs[10]]

    def share(scores: list[int]) -> str:
        return f"{min(score / bound for score, bound in zip(scores, bounds, strict=True)):.2%}"

    problems = [CallProblem(**random_call(800, 10_000, seed)) for seed in seeds]
    for name in list(METHODS)[:3]:
        results = list(map(METHODS[name], problems))
        slowest = max(result.seconds for result in results)
        row(name, share([result.score for result in results]), f"{slowest:.1f}", "")
    for limit, found in runs.items():
        scores, _, seconds, megabytes = zip(*found, strict=True)
        row(f"optimal, {limit} s limit", share(scores), f"{max(seconds):.1f}", max(megabytes))


if __name__ == "__main__":
    busy = [CallProblem(**busy_calendar(200, seed)) for seed in range(100, 110)]
    compare("A full calendar, 200 bidders", busy, list(METHODS))
    proven_within(2, busy)
    blocks = [CallProblem(**random_call(80, 1000, seed)) for seed in range(100, 110)]
    compare("80 blocks, 1,000 waiting bidders", blocks, list(METHODS)[:4])
    proven_within(1, blocks)
    scale(range(100, 103))
