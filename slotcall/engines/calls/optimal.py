"""The exact method: one aim after another, never trading an earlier one for a later one."""

from slotcall.engines.calls.gra import place_by_gra
from slotcall.engines.calls.greedy import place_by_priority
from slotcall.engines.calls.market import Market, Placement, Search
from slotcall.engines.calls.model import Model
from slotcall.engines.calls.problem import Options
from slotcall.engines.calls.program import Program


def place_optimally(market: Market, options: Options, deadline: float) -> Search:
    start = place_by_priority(market)
    if not options.strict_priority:
        # Whenever the search stops, it has done no worse than either.
        start = max(start, place_by_gra(market), key=market.score)
        start = place_by_priority(market, start, chains=True)
    model = Model(market)
    program = Program(model.as_columns(start), deadline=deadline, seed=options.seed)
    model.add_rules(program)
    return (_tier_by_tier if options.strict_priority else _by_score)(model, program)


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


def _tier_by_tier(model: Model, program: Program) -> Search:
    """Settle who is placed at each priority, and in which choice, before looking at the next."""
    market = model.market
    for priority in sorted({bidder.priority for bidder in model.bidders}, reverse=True):
        aims = (model.score, model.preference, model.waiting)
        if not all(program.maximise(aim(priority)).proven for aim in aims):
            settled = _needed_down_to(priority, market, model.placements(program))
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
