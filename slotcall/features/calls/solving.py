"""Run the engine on a snapshot."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import combinations, groupby

from slotcall.core.booking.sequencing import Move, Swap, in_order
from slotcall.core.departments.models import Block
from slotcall.engines import calls as engine
from slotcall.engines.calls.market import CallTooLarge
from slotcall.features.calls import lanes
from slotcall.features.calls.models import Verdict
from slotcall.features.calls.snapshot import Snapshot


@dataclass(frozen=True)
class Solved:
    problem: engine.CallProblem
    """As it was last solved, so that solving it again gives the same result."""
    result: engine.CallResult
    left_out: dict[str, Verdict] = field(default_factory=dict)
    """As in the snapshot. By the time of an approval, they might no longer be."""


def solve(snapshot: Snapshot, method: engine.Method | None = None) -> Solved:
    """Solve so that a patient with two referrals is never put in two places at once."""
    problem = snapshot.problem
    if method not in (None, problem.options.method):
        problem = _with_options(problem, method=method, aim=engine.Aim.SCORE, strict_priority=False)
    solved = _solve_any_size(problem)
    while kept_clear := _clashes(solved, snapshot.patient_ids) or _swaps(solved, snapshot):
        bids = (
            bid.model_copy(update={"busy": (*bid.busy, kept_clear[bid.patient])})
            if bid.patient in kept_clear
            else bid
            for bid in solved.problem.bids
        )
        solved = _solve_any_size(_with_bids(solved.problem, bids))
    return replace(solved, left_out=snapshot.left_out)


def still_holds(earlier: Solved, snapshot: Snapshot) -> bool:
    """Whether a result can be applied as it is. Changes that do not touch it are no obstacle."""
    problem = snapshot.problem
    given = {each.patient: each for each in earlier.result.assignments}
    facts = {bid.patient: _facts(bid) for bid in earlier.problem.bids}
    bids = [bid for bid in problem.bids if bid.patient in facts]
    if any(_facts(bid) != facts[bid.patient] for bid in bids) or _swaps(earlier, snapshot):
        return False
    # The engine knows every rule of a placement, so ask it for exactly these.
    pinned = (_pinned(problem, bid, given[bid.patient]) for bid in bids if bid.patient in given)
    again = engine.solve(_with_bids(problem, pinned), engine.Options())
    return len(again.assignments) == len(given)


def _facts(bid: engine.Bid) -> object:
    return bid.priority, bid.minutes, bid.after_minutes, bid.current


def _pinned(problem: engine.CallProblem, bid: engine.Bid, placed: engine.Assignment) -> engine.Bid:
    end = placed.start + problem.length(bid)
    exact = engine.Window(resource=placed.resource, start=placed.start, end=end)
    agreed = any(
        choice.resource in (None, placed.resource)
        and choice.start <= placed.start
        and end <= choice.end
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
    bids = {bid.patient: bid for bid in solved.problem.bids}

    def order(placed: engine.Assignment) -> tuple[int, int, str]:
        return patient_ids[placed.patient], -bids[placed.patient].priority, placed.patient

    as_attended = (
        replace(each, end=each.start + solved.problem.length(bids[each.patient]))
        for each in solved.result.assignments
    )
    ordered = sorted(as_attended, key=order)
    return {
        second.patient: engine.Window(start=first.start, end=first.end)
        for _, visits in groupby(ordered, key=lambda each: order(each)[0])
        for first, second in combinations(visits, 2)
        if first.start < second.end and second.start < first.end
    }


def _swaps(solved: Solved, snapshot: Snapshot) -> dict[str, engine.Window]:
    """For the least urgent of each ring who take one another's times, the time that they take."""
    if snapshot.may_swap:
        return {}
    bids = {bid.patient: bid for bid in solved.problem.bids}
    placed, barred = list(solved.result.assignments), dict[str, engine.Window]()

    def as_move(each: engine.Assignment) -> Move:
        held = solved.problem.held_by(bids[each.patient])
        left = Block(int(held.resource), held.start, held.end) if held else None
        return Move(
            int(each.patient), left, Block(lanes.resource_id(each.resource), each.start, each.end)
        )

    while True:
        try:
            in_order(list(map(as_move, placed)))
        except Swap as swap:
            last = placed.pop(min(swap.among, key=lambda n: bids[placed[n].patient].priority))
            barred[last.patient] = engine.Window(
                resource=last.resource, start=last.start, end=last.end
            )
        else:
            return barred
