"""Shift single promises for as long as it pays."""

import numpy as np

from slotcall.engines.theatre.budget import Budget
from slotcall.engines.theatre.lists.brief import Brief
from slotcall.engines.theatre.lists.playing import blank, play_into
from slotcall.engines.theatre.lists.suite import Queues, Suite
from slotcall.engines.theatre.lists.timing import next_free
from slotcall.engines.theatre.model import Flags, Floats, Indices

_MINUTES, _UNTIL = (12, 12, 4, 4, 1), 0.9
_STEPS_TOGETHER = 2_000_000
"""Surgeries squared times scenarios, in one pass over a day whose rooms share things."""


def polish(
    suite: Suite,
    brief: Brief,
    queues: Queues,
    is_set: Flags,
    durations: Floats,
    rooms_share: bool,
    budget: Budget,
) -> None:
    """In place. Rooms that share nothing are played one at a time."""
    order, groups = queues.order, [queues.order]
    if rooms_share:
        durations = durations[: int(np.clip(_STEPS_TOGETHER / len(order) ** 2, 32, 256))]
    else:
        groups = [order[queues.room[order] == room] for room in np.unique(queues.room)]
    outcome = blank(suite, len(durations))
    for minutes in _MINUTES:
        step = max(round(minutes / brief.step), 1) * brief.step
        for group in groups:
            own = queues._replace(order=group)
            cost = play_into(suite, own, durations, outcome)
            for surgery in group[~is_set[group]].tolist():
                if budget.exceeds(_UNTIL):
                    return
                for shift in (step, -step):
                    before = cost
                    while _may_be(suite, brief, queues, group, surgery, shift):
                        queues.promise[surgery] += shift
                        if (tried := play_into(suite, own, durations, outcome)) >= cost - 1e-6:
                            queues.promise[surgery] -= shift
                            break
                        cost = tried
                    if cost < before:
                        break


def _may_be(
    suite: Suite, brief: Brief, queues: Queues, group: Indices, surgery: int, shift: float
) -> bool:
    """Promises must keep their order, which is all that says who goes first.

    Where patients wait for free, nothing else would keep a list's later promises believable.
    """
    room, old = int(queues.room[surgery]), queues.promise[surgery]
    new, is_on = old + shift, suite.surgeon[group] == suite.surgeon[surgery]
    is_near = (
        (queues.room[group] == room) | is_on | (suite.patient[group] == suite.patient[surgery])
    )
    others = queues.promise[group[is_near & (group != surgery) & (suite.start_by[group] == np.inf)]]
    is_later_one = (queues.promise[group[is_on]] < old).any()
    return bool(
        max(suite.earliest[surgery], suite.opens[room]) <= new < brief.closes[room]
        and not ((min(old, new) <= others) & (others <= max(old, new))).any()
        and not (shift < 0 and is_later_one and not suite.patient_cost)
        and next_free(suite, brief, surgery, -1 if brief.owns[surgery] else room, new) == new
    )
