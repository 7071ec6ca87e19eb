"""Choose the next surgery for a free room."""

import time

import numpy as np

from slotcall.common.errors import Invalid
from slotcall.engines.theatre import playback
from slotcall.engines.theatre.lookahead import weigh
from slotcall.engines.theatre.model import Indices, Theatre
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import DispatchOptions, Policy
from slotcall.engines.theatre.playback import HAS_A_ROOM, MAY_GO, Play
from slotcall.engines.theatre.result import Candidate, Held, Reason, Recommendation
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
    began = time.perf_counter()
    situation = Situation.at(moment)
    theatre = situation.static() if options.policy is Policy.STATIC else situation.theatre
    play = situation.sample(options.scenarios, options.seed, Stream.LOOK_AHEAD)
    room, verdicts = _free_room(moment, theatre, play)
    candidates = _candidates(situation, theatre, play, room, verdicts, options.policy)
    return Recommendation(
        policy=options.policy,
        room=moment.room_names[room],
        next=candidates[0].id if candidates else None,
        candidates=tuple(candidates),
        held=tuple(_held(situation, room, verdicts)),
        seconds=time.perf_counter() - began,
    )


def _free_room(moment: Moment, theatre: Theatre, play: Play) -> tuple[int, Indices]:
    """The named room, or else the soonest ready that can take a surgery; and its verdicts."""
    taken = moment.placed().values()
    free = [
        number
        for number, room in enumerate(moment.rooms)
        if room.name not in taken
        and moment.free_room in (None, room.name)
        and room.is_open(moment.now_minute)
    ]
    if not free and moment.free_room:
        raise NoFreeRoom(f"Room {moment.free_room} is closed.", field="free_room")
    if not free:
        raise NoFreeRoom("No room is free: each is closed or has a surgery.")
    free.sort(key=lambda room: theatre.opening[room])
    verdicts = np.zeros(len(theatre.queue), np.intp)
    usable = (room for room in free if playback.judge(theatre, play, 0, room, verdicts) >= 0)
    room = next(usable, free[0])
    playback.judge(theatre, play, 0, room, verdicts)
    return room, verdicts


def _candidates(
    situation: Situation, theatre: Theatre, play: Play, room: int, verdicts: Indices, policy: Policy
) -> list[Candidate]:
    queue = theatre.queue
    waiting, able = queue[verdicts[queue] != HAS_A_ROOM], queue[verdicts[queue] == MAY_GO]
    durations = np.array(play.duration.T, np.float32, order="C")
    totals = weigh(theatre, play.free.T, durations, waiting, able, room, policy)
    if policy is not Policy.OPLA:
        totals += tally(theatre, play).mean(axis=0)  # What the surgeries in the rooms will cost.
    starts = np.maximum(theatre.arrival[able], theatre.opening[room] + theatre.turnover)
    rows = zip(able, totals.round(2).tolist(), starts.round(2).tolist(), strict=True)
    candidates = [
        Candidate(cost, waited, idle, overtime, situation.surgeries[number].id, start)
        for number, (cost, waited, idle, overtime), start in rows
    ]
    if policy in (Policy.OPLA, Policy.MPLA):
        candidates.sort(key=lambda candidate: candidate.expected_cost)
    return candidates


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
