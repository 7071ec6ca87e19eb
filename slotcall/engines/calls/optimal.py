"""The exact method: one aim after another, never trading an earlier one for a later one."""

from collections.abc import Callable, Sequence

from slotcall.engines.calls.gra import place_by_gra
from slotcall.engines.calls.greedy import place_by_priority
from slotcall.engines.calls.market import Market, Placement, Search
from slotcall.engines.calls.model import Model
from slotcall.engines.calls.problem import Aim, Options
from slotcall.engines.calls.program import Program, Terms


def place_optimally(market: Market, options: Options, deadline: float) -> Search:
    by_days, start = options.aim is Aim.DAYS, place_by_priority(market)
    if not (options.strict_priority or by_days):
        # Whenever the search stops, it has done no worse than either.
        start = max(start, place_by_gra(market), key=market.score)
        start = place_by_priority(market, start, chains=True)
    model = Model(market, pooling=not by_days)
    program = Program(model.as_columns(start), deadline=deadline, seed=options.seed)
    model.add_rules(program)
    aims = [model.score, model.preference, model.waiting]
    if by_days:
        aims = [model.free_time_filled, model.days_gained, model.waiting, model.preference]
    if options.strict_priority:
        priorities = sorted({bidder.priority for bidder in model.bidders}, reverse=True)
        return _tier_by_tier(model, program, priorities, aims)
    return _tier_by_tier(model, program, [None], aims) if by_days else _by_score(model, program)


def _by_score(model: Model, program: Program) -> Search:
    score = program.maximise(model.score())
    ties_settled = (
        score.proven
        and program.maximise(model.preference()).proven
        and program.maximise(model.fewest_blocks_left(program)).proven
        and program.maximise(model.waiting()).proven
        and program.maximise(model.earliness()).proven
    )
    # A search cut short can leave out a bidder for whom there is still room.
    placements = place_by_priority(model.market, model.placements(program), chains=True)
    return Search(placements, score.bound, ties_settled)


def _tier_by_tier(
    model: Model,
    program: Program,
    priorities: Sequence[int | None],
    aims: Sequence[Callable[[int | None], Terms]],
) -> Search:
    """Settle every aim for one priority before looking at the next. None is all of them at once."""
    market = model.market
    for priority in priorities:
        if not all(program.maximise(aim(priority)).proven for aim in aims):
            settled = _needed_down_to(priority or 0, market, model.placements(program))
            return Search(place_by_priority(market, settled, chains=True))
    ties_settled = (
        program.maximise(model.fewest_blocks_left(program)).proven
        and program.maximise(model.earliness()).proven
    )
    placements = model.placements(program)
    return Search(placements, market.score(placements), ties_settled)


def _needed_down_to(priority: int, market: Market, placements: list[Placement]) -> list[Placement]:
    """The placements of this priority and above, with the moves that make room for them."""
    needed = {each for each in placements if market.bidders[each.bidder].priority >= priority}
    while True:
        taken = market.taken_by(needed)
        making_room = {
            each
            for each in placements
            if (home := market.homes.get(each.bidder)) and market.slots_of(home) & taken[home.block]
        }
        if making_room <= needed:
            return sorted(needed)
        needed |= making_room
