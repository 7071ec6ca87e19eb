"""What a plan must keep to, and why a day that cannot be planned is refused. It needs no Numba."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from itertools import combinations
from operator import itemgetter
from statistics import NormalDist

from slotcall.common.errors import Invalid
from slotcall.engines.theatre.lists import sessions
from slotcall.engines.theatre.problem import Day, Place, Room, Session, Surgery

_Z_10 = NormalDist().inv_cdf(0.1)


class ImpossibleList(Invalid):
    """Its message has gaps for surgeries, rooms, surgeons and minutes, which callers can reword."""

    def __init__(self, template: str, **parts: str | float) -> None:
        self._template, self._parts = template, parts
        super().__init__(
            self.worded(lambda kind, part: f"minute {part:g}" if kind == "minute" else str(part))
        )

    def worded(self, word: Callable[[str, str | float], str]) -> str:
        """`word` is given each part's kind, and its id, name or minute."""
        parts = {name: word(name.rstrip("2"), part) for name, part in self._parts.items()}
        return self._template.format(**parts)


def require_possible(day: Day) -> None:
    """It finds the rules that contradict each other. A day that is merely too full may pass."""
    for fault in _faults(day):
        raise fault


def rooms_for(day: Day, surgery: Surgery, earliest: float, session: Session | None) -> list[Room]:
    """Those in which a plan may put it. A room that cannot take it does not hold it."""
    rooms = day.open_rooms(surgery, earliest)
    for name in (surgery.listed_room, session.room if session else None):
        if own := [room for room in rooms if room.name == name]:
            return own
    return rooms


def in_order(surgeries: Sequence[Surgery], owned: dict[str, Session]) -> Iterator[tuple[int, int]]:
    """Pairs in which the first must go before the second, if they share a surgeon or a room."""
    for (i, one), (j, other) in combinations(enumerate(surgeries), 2):
        for pair, first, second in (((i, j), one, other), ((j, i), other, one)):
            if not (first.emergency or second.emergency) and _goes_before(first, second, owned):
                yield pair


def _goes_before(one: Surgery, other: Surgery, owned: dict[str, Session]) -> bool:
    is_one_list = one.surgeon is not None and one.surgeon_key == other.surgeon_key
    is_one_list &= owned.get(one.id) is owned.get(other.id)
    if is_one_list and (one.place is Place.FIRST or other.place is Place.LAST):
        return True
    if one.fixed_minute is not None and other.fixed_minute is not None:
        return one.fixed_minute < other.fixed_minute
    if one.listed_order is None or other.listed_order is None or one.place or other.place:
        return False
    is_one_room = one.listed_room is not None and one.listed_room == other.listed_room
    is_one_list &= None in (one.listed_room, other.listed_room)
    is_fixed = one.fixed_minute is not None or other.fixed_minute is not None
    return (is_one_list or is_one_room) and not is_fixed and one.listed_order < other.listed_order


def _faults(day: Day) -> Iterator[ImpossibleList]:
    surgeries = [each for each in day.to_come() if not each.emergency]
    late, owned = day.earliest_starts(), sessions.by_surgery(day)
    rooms = {s.id: rooms_for(day, s, late[s.id], owned.get(s.id)) for s in surgeries}
    yield from _session_faults(day)
    yield from _order_faults(surgeries, owned)
    yield from _listed_in_two_rooms(surgeries)
    fixed = sorted(
        (s.fixed_minute, n) for n, s in enumerate(surgeries) if s.fixed_minute is not None
    )
    for minute, number in fixed:
        name = surgeries[number].id
        yield from _time_faults(day, surgeries[number], minute, rooms[name], owned)
    for place, (minute, number) in enumerate(fixed):
        running = [surgeries[n] for at, n in fixed[:place] if at + _shortest(surgeries[n]) > minute]
        yield from _clashes(day, surgeries[number], minute, running, rooms)


def _listed_in_two_rooms(surgeries: Sequence[Surgery]) -> Iterator[ImpossibleList]:
    """Two procedures in one room may well be listed at one time."""
    times = ((s, s.listed_minute if s.fixed_minute is None else s.fixed_minute) for s in surgeries)
    timed = sorted(
        ((s, at) for s, at in times if at is not None and s.listed_room), key=itemgetter(1)
    )
    for (one, start), (other, at) in combinations(timed, 2):
        is_astride = one.patient_key == other.patient_key and one.listed_room != other.listed_room
        if is_astride and at < start + _shortest(one):
            yield ImpossibleList(
                "{surgery} cannot start at {minute}: the patient will still be in {room}.",
                surgery=other.id,
                minute=at,
                room=one.listed_room or "",
            )


def _session_faults(day: Day) -> Iterator[ImpossibleList]:
    for one, other in combinations(day.sessions, 2):
        if not _meet(one, other.start_minute, other.end_minute):
            continue
        if one.surgeon_key == other.surgeon_key:
            at = max(one.start_minute, other.start_minute)
            yield ImpossibleList(
                "{surgeon} has two sessions at {minute}.", surgeon=one.surgeon, minute=at
            )
        if one.room == other.room:
            yield ImpossibleList(
                "{surgeon} and {surgeon2} both have a session in {room} at {minute}.",
                surgeon=one.surgeon,
                surgeon2=other.surgeon,
                room=one.room,
                minute=max(one.start_minute, other.start_minute),
            )


def _order_faults(
    surgeries: Sequence[Surgery], owned: dict[str, Session]
) -> Iterator[ImpossibleList]:
    lists = defaultdict(list)
    for each in surgeries:
        lists[each.surgeon_key, owned.get(each.id)].append(each)
    for own in lists.values():
        for one, other in combinations(own, 2):
            if one.place and one.place is other.place:
                yield ImpossibleList(
                    f"{{surgery}} and {{surgery2}} cannot both be {one.place} on the list.",
                    surgery=one.id,
                    surgery2=other.id,
                )
        order = TopologicalSorter[int]()
        for first, second in in_order(own, owned):
            order.add(second, first)
        try:
            order.prepare()
        except CycleError as cycle:
            circle = [own[number] for number in cycle.args[1][1:]]
            one = next(each for each in circle if each.place)
            yield ImpossibleList(
                f"{{surgery}} cannot be {one.place} on the list, given its fixed time and that "
                "of {surgery2}.",
                surgery=one.id,
                surgery2=next(each for each in circle if each is not one).id,
            )


def _time_faults(
    day: Day, surgery: Surgery, minute: float, rooms: list[Room], owned: dict[str, Session]
) -> Iterator[ImpossibleList]:
    def fault(cause: str, **parts: str | float) -> ImpossibleList:
        template = "{surgery} cannot start at {minute}: " + cause + "."
        return ImpossibleList(template, surgery=surgery.id, minute=minute, **parts)

    late, end = day.earliest_starts()[surgery.id], minute + surgery.mean_minutes
    if minute < (opens := max(min(room.ready_minute for room in rooms), 0)):
        yield fault("no room that it can have opens before {minute2}", minute2=opens)
    ahead = [
        each
        for each in day.to_come()
        if each.surgeon_key == surgery.surgeon_key and each is not surgery and not each.emergency
        if each.fixed_minute is None and _goes_before(each, surgery, owned)
    ]
    session = owned.get(surgery.id)
    if (
        ahead
        and max(opens, late, session.start_minute if session else 0) + sum(map(_shortest, ahead))
        > minute
    ):
        yield fault("{surgery2} must go before it", surgery2=ahead[-1].id)
    if minute < late:
        yield fault("its surgeon comes at {minute2}", minute2=late)
    if session and minute < session.start_minute:
        yield fault("its surgeon's session begins at {minute2}", minute2=session.start_minute)
    if minute >= (closes := max(room.closes for room in rooms)):
        yield fault("every room that it can have closes by {minute2}", minute2=closes)
    others = [s for s in day.sessions if s.surgeon_key != surgery.surgeon_key]
    owners = {s.room: s.surgeon for s in others if s.start_minute <= minute < s.end_minute}
    usable = [room.name for room in rooms if room.ready_minute <= minute < room.closes]
    if usable and all(name in owners for name in usable):
        cause = "every room that it could have is in a session then, as {room} is for {surgeon}"
        yield fault(cause, room=usable[0], surgeon=owners[usable[0]])
    for span in surgery.busy:
        if span.start_minute < end and minute < span.end_minute:
            cause = "its patient or its surgeon is needed elsewhere, and is free from {minute2}"
            yield fault(cause, minute2=span.end_minute)


def _clashes(
    day: Day, surgery: Surgery, minute: float, running: list[Surgery], rooms: dict[str, list[Room]]
) -> Iterator[ImpossibleList]:
    """`running` are those with a fixed time that will not have ended."""

    def fault(other: Surgery, cause: str, **parts: str) -> ImpossibleList:
        return ImpossibleList(
            "{surgery} cannot start at {minute}: {surgery2} is fixed at {minute2}, and " + cause,
            surgery=surgery.id,
            minute=minute,
            surgery2=other.id,
            minute2=other.fixed_minute or 0,
            **parts,
        )

    for other in running:
        if other.surgeon_key == surgery.surgeon_key:
            yield fault(other, "its surgeon will still be operating.")
        if other.patient_key == surgery.patient_key:
            yield fault(other, "the patient will still be in that room.")
    for kind in surgery.equipment:
        if len(using := [s for s in running if kind in s.equipment]) >= day.equipment[kind]:
            yield fault(using[-1], "no {equipment} will be free.", equipment=kind)
    own = set(rooms[surgery.id])
    within = [s for s in running if set(rooms[s.id]) <= own]
    if within and len(within) >= len(own):
        yield fault(within[-1], "no room that it can have will be free.")


def _meet(session: Session, start: float, end: float) -> bool:
    return session.start_minute < end and start < session.end_minute


def _shortest(surgery: Surgery) -> float:
    """It takes longer on nine days in ten."""
    variance = math.log1p((surgery.sd_minutes / surgery.mean_minutes) ** 2)
    return surgery.mean_minutes * math.exp(_Z_10 * math.sqrt(variance) - variance / 2)
