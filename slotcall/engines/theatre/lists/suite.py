"""A day of lists as arrays, which every kernel of this folder reads."""

from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.lists import sessions
from slotcall.engines.theatre.model import LONG_AGO, Flags, Floats, Indices
from slotcall.engines.theatre.problem import Day, Place, Schedule, Span, Surgery

_TURNS = {Place.FIRST: 0, None: 1, Place.LAST: 2}
_PAST_FIXED, _CAN_WAIT = 10.0, 0.05
"""Enough to protect a fixed time, and that nothing waits beside an empty room."""


class Suite(NamedTuple):
    """Arrays have one entry for each surgery, unless they say otherwise."""

    mean: Floats
    sd: Floats
    waiting_cost: Floats
    """Nothing for an emergency that can wait, whose surgeon is called when there is a room."""
    is_awaited: Flags
    """Not if it has no time on a day of timed ones, or is an emergency that could wait a day."""
    delay_harm: Floats
    """For each minute past its promise, beyond what the waiting costs."""
    surgeon: Indices
    patient: Indices
    earliest: Floats
    """When its surgeon is there, and their session has begun."""
    session_start: Floats
    """A room is not idle before this."""
    changeover: Floats
    """What its surgeon needs before it. A move to another room does not save the turnover."""
    start_by: Floats
    """Infinite, but for an emergency. One that cannot wait has been due since long ago."""
    recovery: Floats
    busy: Floats
    """[surgery, span, 2] By start, and padded with infinity."""
    needs: Flags
    """[surgery, kind of equipment]"""
    first_unit: Indices
    """[kind + 1] The units of all kinds are numbered in one run."""
    beds: int
    """0 if there are always enough."""
    opens: Floats
    """[room]"""
    overtime_from: Floats
    """[room]"""
    turnover: float
    overtime_cost: float
    patient_cost: float


class Queues(NamedTuple):
    """Each room, surgeon and patient takes their surgeries in this order, so none can deadlock."""

    order: Indices
    room: Indices
    promise: Floats
    given: Floats
    """When it was given a room that the plan had not, before which that room was not idle."""
    started: Floats
    """NaN if it has not."""
    now: float
    """Costs count from here."""


def build_suite(day: Day, surgeries: Sequence[Surgery]) -> Suite:
    owned, added = sessions.by_surgery(day), _added(day)
    added |= {s.id for s in surgeries if (s.start_by_minute or 0) > day.session_minutes}
    begins = [max(owned[s.id].start_minute, 0) if s.id in owned else 0 for s in surgeries]
    late, needed = Day.earliest_starts(day), dict[tuple[str, str], float]()
    for each in day.surgeries:
        needed[each.surgeon_key] = max(
            each.changeover_minutes or 0, needed.get(each.surgeon_key, 0)
        )
    least = [0 if each.emergency else day.turnover_minutes for each in surgeries]
    kinds, beds = _scarce(day, surgeries), day.recovery_beds or 0
    return Suite(
        mean=_floats(each.mean_minutes for each in surgeries),
        sd=_floats(each.sd_minutes for each in surgeries),
        waiting_cost=_floats(s.waiting_cost * (s.start_by_minute is None) for s in surgeries),
        is_awaited=np.array([each.id not in added for each in surgeries], bool),
        delay_harm=_floats(_delay_harm(each, each.id in added) for each in surgeries),
        surgeon=numbered(each.surgeon_key for each in surgeries),
        patient=numbered(each.patient_key for each in surgeries),
        earliest=np.maximum(_floats(late[each.id] for each in surgeries), begins),
        session_start=_floats(begins),
        changeover=np.maximum(_floats(needed[each.surgeon_key] for each in surgeries), least),
        start_by=_floats(map(_start_by, surgeries)),
        recovery=_floats(
            day.recovery_minutes if each.recovery_minutes is None else each.recovery_minutes
            for each in surgeries
        ),
        busy=spans_of([each.busy for each in surgeries]),
        needs=np.array(
            [[kind in each.equipment for kind in kinds] for each in surgeries], bool
        ).reshape(len(surgeries), len(kinds)),
        first_unit=np.cumsum([0, *(day.equipment[kind] for kind in kinds)], dtype=np.intp),
        beds=beds if beds < len(surgeries) else 0,
        opens=_floats(max(room.ready_minute, 0) for room in day.rooms),
        overtime_from=_floats(min(day.session_minutes, room.closes) for room in day.rooms),
        turnover=float(day.turnover_minutes),
        overtime_cost=float(day.overtime_cost),
        patient_cost=float(day.patient_waiting_cost),
    )


def as_planned(order: Indices, room: Indices, promise: Floats) -> Queues:
    """Before anything has happened."""
    return Queues(order, room, promise, np.zeros(len(room)), np.full(len(room), np.nan), 0.0)


def turns(surgeries: Sequence[Surgery]) -> Indices:
    """0 for one that is first on its list, 2 for one that is last, and otherwise 1."""
    return np.array([_TURNS[each.place] for each in surgeries], np.intp)


def spans_of(lists: Sequence[Sequence[Span]]) -> Floats:
    spans = np.full((len(lists), max(map(len, lists), default=0), 2), np.inf)
    for row, own in zip(spans, lists, strict=True):
        if own:
            row[: len(own)] = sorted((each.start_minute, each.end_minute) for each in own)
    return spans


def numbered(keys: Iterable[Hashable]) -> Indices:
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.intp)


def _scarce(day: Day, surgeries: Sequence[Surgery]) -> list[str]:
    return [
        kind
        for kind, units in day.equipment.items()
        if sum(kind in each.equipment for each in surgeries) > units
    ]


def _added(day: Day) -> set[str]:
    if not isinstance(day, Schedule):
        return set()
    electives = [each for each in day.surgeries if not each.emergency]
    untimed = {
        each.id
        for each in electives
        if each.id not in day.planned_rooms
        and (each.fixed_minute, each.listed_minute) == (None, None)
    }
    return untimed if len(untimed) < len(electives) else set()


def _delay_harm(surgery: Surgery, is_added: bool) -> float:
    if surgery.emergency or is_added:
        return _CAN_WAIT
    return 0 if surgery.fixed_minute is None else _PAST_FIXED


def _start_by(surgery: Surgery) -> float:
    if surgery.start_by_minute is not None:
        return surgery.start_by_minute
    return LONG_AGO if surgery.emergency else np.inf


def _floats(values: Iterable[float]) -> Floats:
    return np.array(list(values), float)
