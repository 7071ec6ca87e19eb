"""Run the desk through whole days. It is asked whenever a surgery ends, and every quarter hour."""

from collections.abc import Callable

import numpy as np

from slotcall.engines.theatre.lists.agenda import Facts
from slotcall.engines.theatre.lists.desk import Desk
from slotcall.engines.theatre.lists.playing import play
from slotcall.engines.theatre.lists.suite import Queues
from slotcall.engines.theatre.model import Floats
from slotcall.engines.theatre.options import SimulationOptions
from slotcall.engines.theatre.problem import Schedule
from slotcall.engines.theatre.tally import Played

ASKED_EVERY = 15


def player(schedule: Schedule, options: SimulationOptions) -> Callable[[Floats], Played]:
    desk = Desk(schedule, schedule.to_come(), options)

    def play_days(durations: Floats) -> Played:
        days = [_play_day(desk, lengths[None].copy()) for lengths in durations.T]
        return Played(*map(np.vstack, zip(*days, strict=True)))

    return play_days


def _play_day(desk: Desk, lengths: Floats) -> Played:
    """`lengths` is [1, surgery], and the desk never sees it."""
    suite, size = desk.suite, lengths.size
    facts, given = Facts.at_dawn(size), np.zeros(size)
    while True:
        waited = facts.room < 0
        while _send_one(desk, facts):
            pass
        given[waited & (facts.room != desk.agenda.planned)] = facts.now
        order = np.array(facts.placed(), np.intp)
        queues = Queues(order, facts.room, desk.agenda.promise, given, facts.started, facts.now)
        starts = np.where(facts.room >= 0, play(suite, queues, lengths).start[0], np.inf)
        if len(order) == size:
            whole = queues._replace(started=starts, now=0.0)
            return play(suite, whole, lengths).played(whole, lengths, np.arange(size))
        ends = starts + lengths[0]
        tick = (facts.now // ASKED_EVERY + 1) * ASKED_EVERY
        now = float(ends[ends > facts.now].min(initial=np.inf))
        now = min(now, tick) if facts.in_rooms.sum() < len(suite.opens) else now
        started, ended = (np.where(times <= now, times, np.nan) for times in (starts, ends))
        facts = Facts(now, facts.room, started, ended)


def _send_one(desk: Desk, facts: Facts) -> bool:
    """As at the live desk, the advice is worked out afresh once any of it is accepted."""
    free = np.setdiff1d(np.arange(len(desk.suite.opens)), facts.room[facts.in_rooms]).tolist()
    return bool(free and (facts.room < 0).any()) and any(
        decision.options for decision in desk.decide(facts, free)
    )
