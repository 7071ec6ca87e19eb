"""A patient's agent: it sees only offers, and combines them into visits on one day."""

from collections.abc import Iterable, Sequence
from datetime import date
from graphlib import CycleError, TopologicalSorter

from slotcall.common.errors import Invalid
from slotcall.engines.combinations.messages import Obstacle, Offer, Proposal
from slotcall.engines.combinations.rules import Gaps

MOST_VISITS = 5


def combine(
    offers: Sequence[Sequence[Offer]],
    gaps: Gaps | None = None,
    order: Iterable[tuple[int, int]] = (),
    count: int = 3,
) -> Proposal:
    """Up to `count` clearly different options, from the offers for each visit.

    The first is COOR-LC's: the lowest summed cost, and then the earliest. A pair (a, b) in `order`
    puts visit a before visit b, counted from 0.
    """
    if not 1 <= len(offers) <= MOST_VISITS:
        raise Invalid(f"Give from 1 to {MOST_VISITS} visits, not {len(offers)}.")
    if count < 1:
        raise Invalid("Ask for at least one option.")
    earlier = _earlier_visits(len(offers), order)
    if without_time := tuple(visit for visit, times in enumerate(offers) if not times):
        return Proposal(obstacle=Obstacle.NO_TIME, without_time=without_time)
    days: set[date] = set.intersection(*({offer.day for offer in times} for times in offers))
    if not days:
        return Proposal(obstacle=Obstacle.NO_COMMON_DAY)

    from slotcall.engines.combinations.itineraries import best_itineraries

    gaps = gaps or Gaps()
    if options := best_itineraries(offers, days, gaps, earlier, count):
        return Proposal(options)
    if any(earlier) and best_itineraries(offers, days, gaps, [0] * len(offers), 1):
        return Proposal(obstacle=Obstacle.ORDER)
    return Proposal(obstacle=Obstacle.GAPS)


def _earlier_visits(visits: int, order: Iterable[tuple[int, int]]) -> list[int]:
    """For each visit, those that must come before it, as bits."""
    earlier: dict[int, set[int]] = {visit: set() for visit in range(visits)}
    for first, second in order:
        if first not in earlier or second not in earlier:
            raise Invalid(f"The order ({first}, {second}) names a visit that was not given.")
        earlier[second].add(first)
    try:
        TopologicalSorter(earlier).prepare()
    except CycleError:
        raise Invalid("The order goes in a circle: a visit would come before itself.") from None
    return [sum(1 << visit for visit in before) for before in earlier.values()]
