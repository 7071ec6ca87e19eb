"""Run a method on a call, and state the result in times again."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator

from slotcall.engines.calls.market import Market, Placement, Search, build_market, merge
from slotcall.engines.calls.problem import CallProblem, Method, Options, Span
from slotcall.engines.calls.reasons import explain
from slotcall.engines.calls.result import Assignment, CallResult, Unassigned

Placer = Callable[[Market, Options, float], Search]
"""A method. The last argument is its deadline, on `time.perf_counter`."""


def solve(problem: CallProblem, options: Options | None = None) -> CallResult:
    """Place the bidders. Whoever is not placed keeps their current appointment."""
    options = options or problem.options
    return solve_by(_load(options.method), problem, options)


def solve_by(place: Placer, problem: CallProblem, options: Options) -> CallResult:
    began = time.perf_counter()
    chains = options.chains and options.method is Method.OPTIMAL
    market = build_market(problem, chains=chains, aim=options.aim)
    # Stating the result takes about as long as reading the problem did.
    deadline = began + options.time_limit - (time.perf_counter() - began)
    placements, bound, ties_settled = place(market, options, deadline)
    score = market.score(placements)
    bound = int(min(bound, market.simple_bound()))
    return CallResult(
        method=options.method,
        assignments=_assignments(problem, market, placements),
        unassigned=tuple(
            Unassigned(problem.bids[bidder].patient, reason, rivals)
            for bidder, reason, rivals in explain(market, placements)
        ),
        free=tuple(merge(_free_afterwards(problem, market, placements))),
        score=score,
        bound=bound,
        proven_optimal=score == bound,
        ties_settled=ties_settled,
        seconds=time.perf_counter() - began,
    )


def _load(method: Method) -> Placer:
    # SciPy and HiGHS load only when needed, so that the server and the CLI start fast.
    if method is Method.GRA:
        from slotcall.engines.calls.gra import place_by_gra

        return lambda market, _options, _deadline: Search(place_by_gra(market))
    from slotcall.engines.calls.optimal import place_optimally

    return place_optimally


def _assignments(
    problem: CallProblem, market: Market, placements: list[Placement]
) -> tuple[Assignment, ...]:
    assignments = (
        Assignment(
            patient=problem.bids[placement.bidder].patient,
            resource=market.blocks[placement.block].resource,
            start=market.start_of(placement),
            end=market.end_of(placement),
            choice=placement.rank + 1,
        )
        for placement in placements
    )
    return tuple(sorted(assignments, key=lambda each: (each.start, each.resource)))


def _free_afterwards(
    problem: CallProblem, market: Market, placements: list[Placement]
) -> Iterator[Span]:
    placed_in: dict[int, list[Placement]] = defaultdict(list)
    standing = [*placements, *market.staying(placements)]
    for placement in sorted(standing, key=lambda placement: placement.start):
        placed_in[placement.block].append(placement)
    for bidder in {placement.bidder for placement in placements} - market.homes.keys():
        if vacated := problem.held_by(problem.bids[bidder]):
            yield vacated
    for number, block in enumerate(market.blocks):
        starts = [block.start, *map(market.end_of, placed_in[number])]
        ends = [*map(market.start_of, placed_in[number]), block.end]
        for start, end in zip(starts, ends, strict=True):
            if start < end:
                yield block.model_copy(update={"start": start, "end": end})
