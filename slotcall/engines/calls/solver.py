"""Run a method on a call, and state the result in times again."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator

from slotcall.engines.calls.market import Market, Placement, Search, build_market, merge
from slotcall.engines.calls.problem import CallProblem, Method, Options, Span
from slotcall.engines.calls.result import Assignment, CallResult, Reason, Unassigned


def solve(problem: CallProblem, options: Options | None = None) -> CallResult:
    """Place the bidders. Whoever is not placed keeps their current appointment."""
    options = options or Options()
    method = _load(options.method)
    began = time.perf_counter()
    market = build_market(problem)
    placements, bound, ties_settled = method(market, began + options.time_limit, options.seed)
    score = market.score(placements)
    bound = int(min(bound, market.simple_bound()))
    return CallResult(
        method=options.method,
        assignments=_assignments(problem, market, placements),
        unassigned=_unassigned(problem, market, placements),
        free=tuple(merge(_free_afterwards(problem, market, placements))),
        score=score,
        bound=bound,
        proven_optimal=score == bound,
        ties_settled=ties_settled,
        seconds=time.perf_counter() - began,
    )


def _load(method: Method) -> Callable[[Market, float, int], Search]:
    # SciPy and HiGHS load only when needed, so that the server and the CLI start fast.
    if method is Method.GRA:
        from slotcall.engines.calls.gra import place_by_gra

        return lambda market, _deadline, _seed: Search(place_by_gra(market))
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


def _unassigned(
    problem: CallProblem, market: Market, placements: list[Placement]
) -> tuple[Unassigned, ...]:
    placed = {placement.bidder for placement in placements}
    placeable = {option.bidder for option in market.options}
    return tuple(
        Unassigned(bid.patient, Reason.OUTBID if number in placeable else Reason.NO_FIT)
        for number, bid in enumerate(problem.bids)
        if number not in placed
    )


def _free_afterwards(
    problem: CallProblem, market: Market, placements: list[Placement]
) -> Iterator[Span]:
    placed_in: dict[int, list[Placement]] = defaultdict(list)
    for placement in sorted(placements, key=lambda placement: placement.start):
        placed_in[placement.block].append(placement)
        if vacated := problem.held_by(problem.bids[placement.bidder]):
            yield vacated
    for number, block in enumerate(market.blocks):
        starts = [block.start, *map(market.end_of, placed_in[number])]
        ends = [*map(market.start_of, placed_in[number]), block.end]
        for start, end in zip(starts, ends, strict=True):
            if start < end:
                yield block.model_copy(update={"start": start, "end": end})
