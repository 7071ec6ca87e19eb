"""The least that a day could cost with every duration known in advance (eqs. 12 to 23).

The paper solves an integer program for each day. This finds the same optimum from subsets: the
best order of each subset in each room, then the best way to share all surgeries among the rooms.
"""

import numpy as np

from slotcall.common.errors import Invalid
from slotcall.engines.compiled import kernel
from slotcall.engines.theatre.model import Floats, Indices, Theatre
from slotcall.engines.theatre.tally import Played

MOST_UNPLACED = 14
OPENING_MINUTES = 1
"""A surgery that starts this early is part of the day's opening, which the bound keeps."""
_MOST_ORDERS = 12


class TooLargeToBound(Invalid):
    pass


def least_costs(theatre: Theatre, play: Played) -> Floats:
    """[scenario] Each played day keeps its opening, and the other surgeries are placed again."""
    # A surgeon with several surgeries may do them at once and waits for free: still a lower bound.
    weights = np.where(theatre.surgeon_row > theatre.rooms, 0, theatre.waiting_cost)
    relaxed = theatre._replace(waiting_cost=weights)
    return np.array([_least_cost(relaxed, play, day) for day in range(len(play.room))])


def _least_cost(theatre: Theatre, play: Played, day: int) -> float:
    opened = play.start[day] < OPENING_MINUTES
    rest = np.flatnonzero(~opened)
    if len(rest) > MOST_UNPLACED:
        raise TooLargeToBound(
            f"The bound is for small days: {len(rest)} surgeries start after the opening, "
            f"and the most is {MOST_UNPLACED}."
        )
    vacated, rooms = theatre.opening[: theatre.rooms].copy(), play.room[day, opened]
    np.maximum.at(vacated, rooms, (play.start[day] + play.duration[day])[opened])
    overtime = np.maximum(vacated - np.maximum(theatre.overtime_from, 0), 0)[np.unique(rooms)].sum()
    sunk = (play.idle[day] + theatre.waiting_cost * play.waiting[day])[opened].sum()
    least = np.full(1 << len(rest), np.inf)
    least[0] = sunk + theatre.overtime_cost * overtime
    for room in range(theatre.rooms):
        _share(least, _room_costs(theatre, play.duration[day], rest, room, vacated[room]))
    return float(least[-1])


@kernel
def _room_costs(
    theatre: Theatre, durations: Floats, rest: Indices, room: int, vacated: float
) -> Floats:
    """[subset] The cost of its best order in the room. An order is kept as its end and its cost."""
    subsets = 1 << len(rest)
    orders, counts = np.zeros((subsets, _MOST_ORDERS, 2)), np.zeros(subsets, np.intp)
    orders[0, 0, 0], counts[0] = vacated, 1
    least = np.zeros(subsets)
    for subset in range(subsets):
        least[subset] = np.inf
        for order in range(counts[subset]):
            end, cost = orders[subset, order, 0], orders[subset, order, 1]
            overtime = max(end - max(theatre.overtime_from[room], vacated), 0.0)
            least[subset] = min(least[subset], cost + theatre.overtime_cost * overtime)
            ready = end + theatre.turnover
            for bit, surgery in enumerate(rest):
                larger = subset | 1 << bit
                if larger != subset and theatre.latest_start[surgery, room] > -np.inf:
                    early = theatre.arrival[surgery] - ready
                    added = max(early, -early * theatre.waiting_cost[surgery])
                    later = ready + max(early, 0.0) + durations[surgery]
                    counts[larger] = _keep(orders[larger], counts[larger], later, cost + added)
    return least


@kernel
def _keep(orders: Floats, count: int, end: float, cost: float) -> int:
    """Add an order unless another is as good, drop those that it beats, and return the count.

    Ending a minute sooner can add at most a minute of idle time, so that is the price of it.
    """
    kept = 0
    for order in range(count):
        other_end, other_cost = orders[order, 0], orders[order, 1]
        if other_end <= end and other_cost - other_end <= cost - end:
            return count
    for order in range(count):
        other_end, other_cost = orders[order, 0], orders[order, 1]
        if other_end < end or other_cost - other_end < cost - end:
            orders[kept, 0], orders[kept, 1] = other_end, other_cost
            kept += 1
    if kept == len(orders):  # Full: merge into one that beats both, which can only lower the bound.
        kept -= 1
        sooner = min(end, orders[kept, 0])
        end, cost = sooner, sooner + min(cost - end, orders[kept, 1] - orders[kept, 0])
    orders[kept, 0], orders[kept, 1] = end, cost
    return kept + 1


@kernel
def _share(least: Floats, room_costs: Floats) -> None:
    """Let one more room take any part of each subset."""
    for subset in range(len(least) - 1, 0, -1):
        part = subset
        while part:
            least[subset] = min(least[subset], least[subset ^ part] + room_costs[part])
            part = (part - 1) & subset
