"""Give each waiting emergency the place in the queues that upsets them least, and is in time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.lists.agenda import BREAK_A_LIST, Agenda, Facts
from slotcall.engines.theatre.lists.playing import play
from slotcall.engines.theatre.lists.suite import Queues, Suite
from slotcall.engines.theatre.model import Floats

_SCENARIOS, _TRIED_OF_A_KIND = 256, 10


class _Gap(NamedTuple):
    minute: float
    room: int
    place: int
    """In the order of all surgeries."""
    is_between_lists: bool


def fit_in(suite: Suite, agenda: Agenda, facts: Facts, queues: Queues, durations: Floats) -> Queues:
    """The most pressing first."""
    waiting = np.flatnonzero((suite.start_by < np.inf) & (facts.room < 0))
    durations, first = durations[:_SCENARIOS], int((facts.room >= 0).sum())
    for number in waiting[suite.start_by[waiting].argsort(kind="stable")].tolist():
        starts, order = play(suite, queues, durations).start.mean(axis=0), queues.order.copy()
        order[first:] = order[first:][starts[order[first:]].argsort(kind="stable")]
        queues = queues._replace(order=order)
        ends = starts + durations.mean(axis=0)
        gaps = sorted(_gaps(suite, agenda, queues, number, first, starts, ends))
        between = [gap for gap in gaps if gap.is_between_lists]
        tried = dict.fromkeys(gaps[:_TRIED_OF_A_KIND] + between[:_TRIED_OF_A_KIND])
        choices = [_inserted(queues, number, gap) for gap in tried]
        prices = [
            play(suite, each, durations).score + BREAK_A_LIST * (not gap.is_between_lists)
            for each, gap in zip(choices, tried, strict=True)
        ]
        queues = choices[np.round(prices, 3).argmin()]
    return queues


def _gaps(
    suite: Suite,
    agenda: Agenda,
    queues: Queues,
    number: int,
    first: int,
    starts: Floats,
    ends: Floats,
) -> Iterator[_Gap]:
    """`first` is the place of the first surgery that has no room yet."""
    order, rooms = queues.order, len(suite.opens)
    for room in np.flatnonzero(agenda.suits[number]).tolist():
        places = np.flatnonzero(queues.room[order] == room).tolist()
        for before, after in zip([None, *places], [*places, len(order)], strict=True):
            free = max(suite.opens[room], queues.now)
            if before is not None:
                free = max(free, ends[order[before]] + suite.turnover)
            if after < first or not agenda.takers(number, np.full(rooms, free))[room]:
                continue
            soonest = first if before is None else max(before + 1, first)
            in_step = first + int(np.searchsorted(starts[order[first:]], free))
            is_between = (
                before is None
                or after == len(order)
                or agenda.run[order[before]] != agenda.run[order[after]]
            )
            # Its surgeon may do it before what else they have by then, or after.
            own = suite.surgeon[order[soonest : min(in_step, after)]] == suite.surgeon[number]
            for place in {min(max(in_step, soonest), after), *[soonest] * bool(own.any())}:
                yield _Gap(free, room, place, is_between)


def _inserted(queues: Queues, number: int, gap: _Gap) -> Queues:
    rooms = queues.room.copy()
    rooms[number] = gap.room
    return queues._replace(order=np.insert(queues.order, gap.place, number), room=rooms)
