"""Say, at one moment, what each free room should take."""

import time

import numpy as np

from slotcall.common.errors import Invalid
from slotcall.engines.theatre import outlook, playback
from slotcall.engines.theatre.desk import Desk
from slotcall.engines.theatre.lists import advice as lists
from slotcall.engines.theatre.model import Indices
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import DispatchOptions, Policy
from slotcall.engines.theatre.result import Advice, Candidate, Held, Reason, Recommendation
from slotcall.engines.theatre.sampling import Stream
from slotcall.engines.theatre.situation import Situation
from slotcall.engines.theatre.tally import tally

_REASONS = {
    playback.UNSUITABLE_ROOM: Reason.UNSUITABLE_ROOM,
    playback.SURGEON_BUSY: Reason.SURGEON_BUSY,
    playback.ROOM_CLOSING: Reason.ROOM_CLOSING,
    playback.EMERGENCY_FIRST: Reason.EMERGENCY_FIRST,
}


class NoFreeRoom(Invalid):
    pass


def recommend(moment: Moment, options: DispatchOptions) -> Recommendation:
    """For the named room, or else the first free one that can take a surgery."""
    first = None
    for room in _rooms_to_try(moment):
        for_room = lists.recommend if options.policy is Policy.LISTS else _recommend
        found = for_room(moment, options, room)
        if found.next:
            return found
        first = first or found
    if first is None and moment.free_room:
        raise NoFreeRoom(f"Room {moment.free_room} is closed.", field="free_room")
    if first is None:
        raise NoFreeRoom("No room is free: each is closed or has a surgery.")
    return first


def advise(moment: Moment, options: DispatchOptions) -> Advice:
    if options.policy is Policy.LISTS:
        return lists.advise(moment, options)
    rooms = []
    for room in _free_rooms(moment):
        rooms.append(found := _recommend(moment, options, room))
        if found.next:
            moment = moment.model_copy(update={"sent": moment.sent | {found.next: found.room}})
    return Advice(tuple(rooms), outlook.forecast(moment, options))


def _free_rooms(moment: Moment) -> list[int]:
    """In the simulator's order. Like it, the desk does not yet ask a room that opens later."""
    now, placed = moment.now_minute, moment.placed().values()
    vacated = [max(room.ready_minute, 0) - moment.turnover_minutes for room in moment.rooms]
    taken = [room.name in placed or not room.is_open(now) for room in moment.rooms]
    return playback.order_of_asking(np.array(vacated, float), np.array(taken), max(float(now), 0.0))


def _rooms_to_try(moment: Moment) -> list[int]:
    placed, first = moment.placed().values(), _free_rooms(moment)
    later = sorted(range(len(moment.rooms)), key=lambda room: moment.rooms[room].ready_minute)
    return [
        number
        for number in dict.fromkeys([*first, *later])
        if (room := moment.rooms[number]).name not in placed
        and moment.free_room in (None, room.name)
        and room.is_open(moment.now_minute)
    ]


def _recommend(moment: Moment, options: DispatchOptions, room: int) -> Recommendation:
    began, situation = time.perf_counter(), Situation.at(moment)
    theatre = situation.static() if options.policy is Policy.STATIC else situation.theatre
    known, verdicts = situation.typical(), np.zeros(len(theatre.queue), np.intp)
    playback.judge(theatre, known, 0, room, verdicts)
    desk = Desk(moment, situation.surgeries, theatre, options)
    able, totals = desk.rank(known, 0, room, verdicts)
    if options.policy is not Policy.OPLA:
        in_rooms = situation.sample(options.scenarios, options.seed, Stream.LOOK_AHEAD)
        totals += tally(theatre, in_rooms).mean(axis=0)
    starts = np.maximum(theatre.arrival[able], theatre.opening[room] + theatre.turnover)
    rows = zip(able, totals.round(2).tolist(), starts.round(2).tolist(), strict=True)
    candidates = [
        Candidate(cost, waited, idle, overtime, situation.surgeries[number].id, start)
        for number, (cost, waited, idle, overtime), start in rows
    ]
    return Recommendation(
        policy=options.policy,
        room=moment.room_names[room],
        next=candidates[0].id if candidates else None,
        candidates=tuple(candidates),
        held=tuple(_held(situation, room, verdicts)),
        seconds=time.perf_counter() - began,
    )


def _held(situation: Situation, room: int, verdicts: Indices) -> list[Held]:
    moment, held = situation.moment, []
    free_room, earliest = moment.rooms[room], moment.earliest_starts()
    for surgery, verdict in zip(situation.surgeries, verdicts.tolist(), strict=True):
        reason = _REASONS.get(verdict)
        if reason is Reason.UNSUITABLE_ROOM and surgery.suits(free_room):
            is_open = free_room.is_open(earliest[surgery.id])
            reason = Reason.PLANNED_ELSEWHERE if is_open else Reason.ROOM_CLOSING
        if reason:
            held.append(Held(surgery.id, reason))
    return held + [Held(name, Reason.NO_ROOM) for name in situation.stranded]
