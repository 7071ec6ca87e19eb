"""The exact method beside the paper's GRA, on the same random calls."""

from statistics import mean, median

from benchmarks.instances import random_call
from slotcall.engines.calls import CallProblem, Method, Options, solve

SEEDS = range(100, 120)
SHAPES = [(14, 14, False), (20, 50, False), (80, 200, False), (80, 1000, False), (80, 1000, True)]


def row(blocks: int, bidders: int, part_blocks: bool) -> str:
    gra, exact, hurried = [], [], []
    for seed in SEEDS:
        problem = CallProblem(**random_call(blocks, bidders, seed, part_blocks=part_blocks))
        gra.append(solve(problem, Options(method=Method.GRA)))
        exact.append(solve(problem))
        hurried.append(solve(problem, Options(time_limit=1)))
    seconds = [result.seconds for result in exact]
    cells = [
        f"{blocks} by {bidders:,}" + (", parts of blocks" if part_blocks else ""),
        f"{mean(a.score / b.score for a, b in zip(gra, exact, strict=True)):.0%}",
        f"{median(result.seconds for result in gra):.3f}",
        f"{sum(each.proven_optimal for each in hurried)} of {len(SEEDS)}",
        f"{sum(result.ties_settled for result in exact)} of {len(SEEDS)}",
        f"{median(seconds):.2f} / {max(seconds):.2f}",
    ]
    return f"| {' | '.join(cells)} |"


if __name__ == "__main__":
    print(
        "| blocks by bidders | GRA's share of the optimal score | GRA, median s "
        "| score proven under a 1 s limit | all ties settled | `optimal`, median / worst s |"
    )
    print("| --- " * 6 + "|")
    for shape in SHAPES:
        print(row(*shape), flush=True)
