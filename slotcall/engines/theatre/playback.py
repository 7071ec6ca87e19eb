"""Play a day event by event. The rules of who may go into which room live here."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.compiled import kernel
from slotcall.engines.theatre.model import Flags, Floats, Indices, Theatre

MAY_GO, HAS_A_ROOM, UNSUITABLE_ROOM, SURGEON_BUSY, ROOM_CLOSING, EMERGENCY_FIRST = range(6)


class Play(NamedTuple):
    """The same day in several scenarios. Arrays are [scenario, surgery] unless they say so."""

    duration: Floats
    room: Indices
    """-1 until the surgery is given one."""
    start: Floats
    waiting: Floats
    idle: Floats
    """How long its room waited for it."""
    free: Floats
    """[scenario, row] The state."""
    clock: Floats
    """[scenario]"""


def new_play(theatre: Theatre, durations: Floats) -> Play:
    """`durations` is [surgery, scenario]."""
    shape = scenarios, _ = durations.T.shape
    return Play(
        duration=np.array(durations.T, order="C"),
        room=np.full(shape, -1, np.intp),
        start=np.zeros(shape),
        waiting=np.zeros(shape),
        idle=np.zeros(shape),
        free=np.tile(theatre.opening, (scenarios, 1)),
        clock=np.full(scenarios, theatre.now),
    )


@kernel
def begin(theatre: Theatre, play: Play, scenario: int, surgery: int, room: int) -> None:
    """Give the surgery this room. It starts once both the room and its surgeon are ready."""
    free, row = play.free[scenario], theatre.surgeon_row[surgery]
    room_ready = free[room] + theatre.turnover
    surgeon_ready = max(theatre.arrival[surgery], free[row], theatre.now)
    start = max(room_ready, surgeon_ready, play.clock[scenario])
    play.room[scenario, surgery], play.start[scenario, surgery] = room, start
    play.waiting[scenario, surgery] = start - surgeon_ready
    play.idle[scenario, surgery] = start - room_ready
    free[room] = start + play.duration[scenario, surgery]
    if row > len(theatre.overtime_from):
        free[row] = free[room]


@kernel
def send(theatre: Theatre, play: Play, surgery: int, room: int) -> None:
    """Give the surgery this room in every scenario."""
    for scenario in range(len(play.clock)):
        begin(theatre, play, scenario, surgery, room)


@kernel
def judge(theatre: Theatre, play: Play, scenario: int, room: int, verdicts: Indices) -> int:
    """Say of each surgery whether it may go into the room. Returns the first that may, or -1."""
    free, rooms_given, clock = play.free[scenario], play.room[scenario], play.clock[scenario]
    room_ready, first = max(free[room] + theatre.turnover, clock), -1
    needed = np.zeros(len(free), np.bool_)  # The surgeons whom an emergency waits for.
    for surgery in theatre.queue:
        row, latest = theatre.surgeon_row[surgery], theatre.latest_start[surgery, room]
        if rooms_given[surgery] >= 0:
            verdicts[surgery] = HAS_A_ROOM
            continue
        if latest == -np.inf:
            verdicts[surgery] = UNSUITABLE_ROOM
        elif free[row] > clock:
            verdicts[surgery] = SURGEON_BUSY
        elif max(room_ready, theatre.arrival[surgery]) > latest:
            verdicts[surgery] = ROOM_CLOSING
        elif needed[row] or (first >= 0 and theatre.emergency[first]):
            verdicts[surgery] = EMERGENCY_FIRST
        else:
            verdicts[surgery] = MAY_GO
            first = surgery if first < 0 else first
        needed[row] |= theatre.emergency[surgery] and row > len(theatre.overtime_from)
    return first


@kernel
def next_decision(
    theatre: Theatre, play: Play, scenario: int, verdicts: Indices
) -> tuple[int, int]:
    """Run the clock until a free room can take a surgery: that room and the first such, or -1s."""
    vacated = play.free[scenario, : len(theatre.overtime_from)]
    asked = np.zeros(len(vacated), np.bool_)
    while True:
        clock = play.clock[scenario]
        room = next_to_ask(vacated, asked, clock, clock if clock > theatre.now else np.nan)
        if room >= 0:
            asked[room] = True
            first = judge(theatre, play, scenario, room, verdicts)
            if first >= 0:
                return room, first
            continue
        soonest = np.inf
        for room in range(len(vacated)):
            soonest = soonest if asked[room] else min(soonest, vacated[room])
            asked[room] = False
        if soonest == np.inf:
            return -1, -1
        play.clock[scenario] = soonest


@kernel
def next_to_ask(vacated: Floats, asked: Flags, clock: float, last_freed: float) -> int:
    """The room that came free last goes first; then the one ready soonest. -1 if none is left."""
    best, best_rank = -1, np.inf
    for room in range(len(vacated)):
        rank = -np.inf if vacated[room] == last_freed else vacated[room]
        if vacated[room] <= clock and not asked[room] and rank < best_rank:
            best, best_rank = room, rank
    return best


def order_of_asking(vacated: Floats, taken: Flags, clock: float) -> list[int]:
    """The free rooms, given when each room, taken or not, was last vacated."""
    last_freed = max(vacated[(vacated > 0) & (vacated <= clock)].tolist(), default=np.nan)
    asked, order = taken.copy(), []
    while (room := next_to_ask(vacated, asked, clock, last_freed)) >= 0:
        asked[room] = True
        order.append(room)
    return order


@kernel
def play_first_come(theatre: Theatre, play: Play) -> None:
    """Finish every scenario, giving each free room the surgeon who arrives first."""
    verdicts = np.zeros(len(theatre.queue), np.intp)
    for scenario in range(len(play.clock)):
        left = 0
        for given in play.room[scenario]:
            left += given < 0
        for _ in range(left):
            room, surgery = next_decision(theatre, play, scenario, verdicts)
            begin(theatre, play, scenario, surgery, room)
