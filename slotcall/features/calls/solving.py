"""Run the engine on a snapshot."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import combinations, groupby

from slotcall.engines import calls as engine
from slotcall.engines.calls.market import CallTooLarge
from slotcall.features.calls.snapshot import Snapshot


@dataclass(frozen=True)
class Solved:
    problem: engine.CallProblem
    """As it was last solved, so that solving it again gives the same result."""
    result: engine.CallResult


def solve(snapshot: Snapshot, method: engine.Method | None = None) -> Solved:
    """Solve so that a patient with two referrals is never put in two places at once."""
    problem = snapshot.problem
    if method not in (None, problem.options.method):
        problem = _with_options(problem, method=method, strict_priority=False)
    solved = _solve_any_size(problem)
    while kept_clear := _clashes(solved, snapshot.patient_ids):
        bids = (
            bid.model_copy(update={"busy": (*bid.busy, kept_clear[bid.patient])})
            if bid.patient in kept_clear
            else bid
            for bid in solved.problem.bids
        )
        solved = _solve_any_size(_with_bids(solved.problem, bids))
    return solved


def still_holds(earlier: Solved, snapshot: Snapshot) -> bool:
    """Whether a result can be applied as it is. Changes that do not touch it are no obstacle."""
    problem = snapshot.problem
    given = {each.patient: each for each in earlier.result.assignments}
    facts = {bid.patient: (bid.priority, bid.minutes, bid.current) for bid in earlier.problem.bids}
    bids = [bid for bid in problem.bids if bid.patient in facts]
    if any((bid.priority, bid.minutes, bid.current) != facts[bid.patient] for bid in bids):
        return False
    # The engine knows every rule of a placement, so ask it for exactly these.
    pinned = (_pinned(bid, given[bid.patient]) for bid in bids if bid.patient in given)
    again = engine.solve(_with_bids(problem, pinned), engine.Options())
    return len(again.assignments) == len(given)


def _pinned(bid: engine.Bid, placed: engine.Assignment) -> engine.Bid:
    exact = engine.Window(resource=placed.resource, start=placed.start, end=placed.end)
    agreed = any(
        choice.resource in (None, placed.resource)
        and choice.start <= placed.start
        and placed.end <= choice.end
        for choice in bid.choices
    )
    return bid.model_copy(update={"choices": (exact,) if agreed else ()})


def _solve_any_size(problem: engine.CallProblem) -> Solved:
    """Patients have answered by now, so a call that is too large is narrowed, not refused."""
    try:
        return Solved(problem, engine.solve(problem))
    except CallTooLarge:
        most = max(len(bid.choices) for bid in problem.bids) // 2
        if not most:
            raise
    best = (bid.model_copy(update={"choices": bid.choices[:most]}) for bid in problem.bids)
    return _solve_any_size(_with_bids(problem, best))


def _with_bids(problem: engine.CallProblem, bids: Iterable[engine.Bid]) -> engine.CallProblem:
    return problem.model_copy(update={"bids": tuple(bids)})


def _with_options(problem: engine.CallProblem, **changes: object) -> engine.CallProblem:
    return problem.model_copy(update={"options": problem.options.model_copy(update=changes)})


def _clashes(solved: Solved, patient_ids: dict[str, int]) -> dict[str, engine.Window]:
    """For the less urgent visit of each overlapping pair, the time of the other."""
    priority = {bid.patient: bid.priority for bid in solved.problem.bids}

    def order(placed: engine.Assignment) -> tuple[int, int, str]:
        return patient_ids[placed.patient], -priority[placed.patient], placed.patient

    ordered = sorted(solved.result.assignments, key=order)
    return {
        second.patient: engine.Window(start=first.start, end=first.end)
        for _, visits in groupby(ordered, key=lambda each: order(each)[0])
        for first, second in combinations(visits, 2)
        if first.start < second.end and second.start < first.end
    }
