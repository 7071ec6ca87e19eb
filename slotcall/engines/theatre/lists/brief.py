"""What the search is asked for, as arrays; and the first draft, which a careful desk would make.

A draft is a *line*: each room's mark, which is its number plus that of the surgeries, followed by
its surgeries in order. A *run* is neighbours in the line that are one part of a surgeon's list.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.lists import rules, sessions
from slotcall.engines.theatre.lists.suite import Suite, spans_of, turns
from slotcall.engines.theatre.model import Flags, Floats, Indices
from slotcall.engines.theatre.problem import Day, Surgery


class Brief(NamedTuple):
    """Arrays have one entry for each surgery, unless they say otherwise. NaN is no time."""

    part: Indices
    """[surgery, then mark] A session's list is one part, if some room can take all of it."""
    allowed: Flags
    """[surgery, room]"""
    before: Flags
    """[surgery, surgery] Whether the first must precede the second, in a room or on a list."""
    turn: Indices
    fixed: Floats
    listed: Floats
    told: Floats
    told_room: Indices
    sessions: Floats
    """[room, session, 2]"""
    owner: Indices
    """[room, session] The surgeon, or -1 if they have no surgery."""
    owns: Flags
    """Whether it is in a session of its surgeon's, and so may run into the next one."""
    closes: Floats
    """[room]"""
    step: float
    """Promises are multiples of this."""


def build_brief(day: Day, surgeries: Sequence[Surgery], suite: Suite, step: float) -> Brief:
    size, names, late = len(surgeries), day.room_names, day.earliest_starts()
    own_sessions = sessions.by_surgery(day)
    allowed, before = np.zeros((size, len(names)), bool), np.zeros((size, size), bool)
    for number, surgery in enumerate(surgeries):
        for room in rules.rooms_for(day, surgery, late[surgery.id], own_sessions.get(surgery.id)):
            allowed[number, names.index(room.name)] = True
    for pair in rules.in_order(surgeries, own_sessions):
        before[pair] = True
    homes = [own_sessions.get(each.id) for each in surgeries]
    owns = np.array(
        [bool(h and allowed[n, names.index(h.room)]) for n, h in enumerate(homes)], bool
    )
    before |= (
        (suite.session_start[:, None] < suite.session_start) & owns[:, None] & owns & ~before.T
    )
    owned = [
        sorted((s for s in day.sessions if s.room == name), key=lambda s: s.start_minute)
        for name in names
    ]
    spans = spans_of(owned)
    surgeons = {each.surgeon_key: n for each, n in zip(surgeries, suite.surgeon, strict=True)}
    owner = np.full(spans.shape[:2], -1, np.intp)
    for row, own in zip(owner, owned, strict=True):
        row[: len(own)] = [surgeons.get(each.surgeon_key, -1) for each in own]
    told_rooms = [names.index(s.promised_room) if s.promised_room else -1 for s in surgeries]
    is_elective = suite.start_by == np.inf

    def times(minutes: Iterable[float | None]) -> Floats:
        return np.where(is_elective, np.array(list(minutes), float), np.nan)

    return Brief(
        part=np.concatenate([_parts(suite, allowed), size + np.arange(len(names))]),
        allowed=allowed,
        before=before,
        turn=np.where(is_elective, turns(surgeries), 1),
        fixed=times(each.fixed_minute for each in surgeries),
        listed=times(each.listed_minute for each in surgeries),
        told=times(each.promised_minute for each in surgeries),
        told_room=np.array(told_rooms, np.intp),
        sessions=spans,
        owns=owns,
        owner=owner,
        closes=np.array([room.closes for room in day.rooms]),
        step=float(step),
    )


def first_line(suite: Suite, brief: Brief, *, as_told: bool) -> Indices:
    """Deal out whole lists, the longest first, each to the room that has least."""
    size, load = len(suite.mean), suite.opens.copy()
    parts = [np.flatnonzero(brief.part[:size] == each) for each in np.unique(brief.part[:size])]
    wanted = np.fmin(np.fmin(brief.fixed, brief.listed), brief.told if as_told else np.nan)
    is_new = np.isnan(wanted) & ~np.isnan(brief.told).all()
    wanted = np.where(suite.start_by < np.inf, -np.inf, np.fmax(wanted, suite.earliest))
    dealt: list[list[Indices]] = [[] for _ in load]
    for part in sorted(parts, key=lambda p: (brief.allowed[p[0]].sum(), -_work(suite, p))):
        rooms = np.flatnonzero(brief.allowed[part[0]])
        if as_told and (told := brief.told_room[part].max()) in rooms:
            rooms = np.array([told])
        room = rooms[(load - suite.overtime_from)[rooms].argmin()]
        load[room] += _work(suite, part)
        dealt[room].append(part[np.lexsort((wanted[part], is_new[part]))])
    line = []
    for room, own in enumerate(dealt):
        own.sort(key=lambda part: wanted[part].min())
        line += [size + room, *_put_in_order(brief, [int(n) for part in own for n in part])]
    return np.array(line, np.intp)


def _parts(suite: Suite, allowed: Flags) -> Indices:
    """It narrows `allowed` to the rooms that can take a whole part. An emergency is on its own."""
    part = np.arange(len(allowed))
    electives = np.flatnonzero(suite.start_by == np.inf)
    firsts: list[int] = []
    whose = list(zip(suite.surgeon, suite.session_start, strict=True))
    for number in sorted(electives, key=lambda number: allowed[number].sum()):
        own = (each for each in firsts if whose[each] == whose[number])
        part[number] = next((n for n in own if (allowed[n] & allowed[number]).any()), number)
        allowed[part[number]] &= allowed[number]
        firsts += [int(number)] * bool(part[number] == number)
    allowed[:] = allowed[part]
    return part


def _put_in_order(brief: Brief, queue: list[int]) -> list[int]:
    """As near to the queue as the rules let it be. Only rooms' own lists are cut for that."""
    is_held = brief.allowed.sum(axis=1) == 1
    done: list[int] = []
    while queue:
        binds = (brief.part[queue][:, None] == brief.part[queue]) | (
            is_held[queue][:, None] & is_held[queue]
        )
        waits = (brief.before[np.ix_(queue, queue)] & binds).any(axis=0)
        goes_on = brief.part[queue] == (brief.part[done[-1]] if done else -1)
        done.append(queue.pop(int(np.lexsort((~goes_on, waits))[0])))
    return done


def _work(suite: Suite, part: Indices) -> float:
    return float((suite.mean[part] + suite.turnover).sum())
