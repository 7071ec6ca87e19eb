"""Find the combinations among live offers, and choose a few that differ."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from slotcall.engines.combinations.chains import cheapest_chains, follow_chain
from slotcall.engines.combinations.diary import Records
from slotcall.engines.combinations.messages import Itinerary, Offer
from slotcall.engines.combinations.offering import OFFER
from slotcall.engines.combinations.rules import Gaps

# Two options on one day are worth showing only if they start this far apart.
SECONDS_APART = 2 * 3600


class Candidate(NamedTuple):
    """The cheapest combination that starts with one offer. Candidates sort best first."""

    cost: float
    day: date
    start: float
    first: int


def best_itineraries(
    offers: Sequence[Sequence[Offer]], days: set[date], gaps: Gaps, earlier: list[int], count: int
) -> tuple[Itinerary, ...]:
    records, follows, candidates = dict(_by_day(offers, days)), {}, []
    for day, times in records.items():
        cost, follows[day] = cheapest_chains(times, np.array(earlier, np.int64), gaps.seconds)
        totals, starts = cost[:, -1].tolist(), times["start"].tolist()
        firsts = np.flatnonzero(np.isfinite(cost[:, -1])).tolist()
        candidates += [Candidate(totals[first], day, starts[first], first) for first in firsts]
    itineraries = []
    chain = np.empty(len(offers), OFFER)
    for each in _clearly_different(sorted(candidates), count):
        follow_chain(records[each.day], follows[each.day], each.first, chain)
        chosen = tuple(times[at] for times, at in zip(offers, chain["at"], strict=True))
        itineraries.append(Itinerary(chosen, each.cost))
    return tuple(itineraries)


def _by_day(offers: Sequence[Sequence[Offer]], days: set[date]) -> Iterator[tuple[date, Records]]:
    """Each day's offers by start. Of those that differ only in resource, the cheapest is enough."""
    cheapest: dict[date, dict[tuple[float, int, float], int]] = {day: {} for day in days}
    for visit, times in enumerate(offers):
        for at, offer in enumerate(times):
            if offer.day in days:
                time = offer.start.timestamp(), visit, offer.end.timestamp()
                if offer.cost < times[cheapest[offer.day].setdefault(time, at)].cost:
                    cheapest[offer.day][time] = at
    for day, kept in cheapest.items():
        rows = [
            (start, end, offers[visit][at].cost, 0, visit, at)
            for (start, visit, end), at in sorted(kept.items())
        ]
        yield day, np.array(rows, OFFER)


def _clearly_different(ranked: list[Candidate], count: int) -> list[Candidate]:
    """The best of each day and, if there are too few days, other times on those days."""
    chosen: list[Candidate] = []
    for apart in (np.inf, SECONDS_APART):
        for each in ranked:
            if len(chosen) == count:
                break
            if all(each.day != it.day or abs(each.start - it.start) >= apart for it in chosen):
                chosen.append(each)
    return sorted(chosen)
