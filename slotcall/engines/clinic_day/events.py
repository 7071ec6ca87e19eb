"""The full simulation, with the case study's compatible rooms, surgeons and blocking (section 6).

Whoever has waited longest, of those whose room and surgeon are both free, starts next. So a
patient whose surgeon is busy keeps nobody else out of a room.
"""

from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day import agenda
from slotcall.engines.clinic_day.days import Days
from slotcall.engines.clinic_day.layout import NOBODY, Ints, Network
from slotcall.engines.compiled import kernel


class Trace(NamedTuple):
    """What happened at each step, in ticks. Arrays are (days, steps), and 0 for a no-show."""

    ready: Ints
    start: Ints
    room: Ints


@kernel
def empty_trace(days: int, steps: int) -> Trace:
    blank = np.zeros((3, days, steps), np.int64)
    return Trace(blank[0], blank[1], blank[2])


@kernel
def run_events(
    network: Network, days: Days, due: Ints, day: int, trace: Trace, row: int, waits: Ints
) -> tuple[int, int]:
    """Record one day in a row of `trace`, and return its total wait and completion in ticks."""
    first_step, rooms, surgeon, blocking, servers, _ = network
    durations, lateness, comes, _ = days
    ready, start, room = trace.ready[row], trace.start[row], trace.room[row]
    depth = agenda.depth_for(len(due))
    events = agenda.empty_trees(1, depth)
    for patient in range(len(due)):
        arrives = agenda.arrival(due[patient], lateness[day, patient], comes[day, patient])
        agenda.reschedule(events, 0, depth, patient, arrives)
    # NOBODY indexes the last entry: the surgeon of steps that need none, who is always free.
    free = np.full(len(servers) + 1, len(due))
    for resource in range(len(servers)):
        free[resource] = servers[resource]
    next_step, queue = first_step.copy(), np.empty_like(due)
    queued = waited = now = 0
    while agenda.first_of(events, 0)[0] < agenda.NEVER:
        now, patient = agenda.first_of(events, 0)
        agenda.reschedule(events, 0, depth, patient, agenda.NEVER)
        step = next_step[patient]
        if step > first_step[patient]:
            free[room[step - 1]] += not blocking[step - 1]
            free[surgeon[step - 1]] += 1
        if step < first_step[patient + 1]:
            ready[step], queue[queued] = now, patient
            queued += 1
        if agenda.first_of(events, 0)[0] == now:
            continue  # All that happens at one moment comes before anybody starts.
        place = 0
        while place < queued:
            patient = queue[place]
            step = next_step[patient]
            found = _free_room(rooms, step, free)
            if found == NOBODY or free[surgeon[step]] == 0:
                place += 1
                continue
            free[found] -= 1
            free[surgeon[step]] -= 1
            start[step], room[step] = now, found
            waited += now - ready[step]
            waits[patient] += now - ready[step]
            next_step[patient] += 1
            agenda.reschedule(events, 0, depth, patient, now + durations[day, step])
            queued -= 1
            for behind in range(place, queued):
                queue[behind] = queue[behind + 1]
            if step > first_step[patient] and blocking[step - 1]:
                free[room[step - 1]] += 1
                place = 0  # Somebody ahead may be waiting for the room just left.
    return waited, now


@kernel
def _free_room(rooms: Ints, step: int, free: Ints) -> int:
    """The first of the step's rooms that is free, or NOBODY."""
    found = NOBODY
    for choice in range(rooms.shape[1] - 1, -1, -1):
        room = rooms[step, choice]
        found = room if (room != NOBODY) & (free[room] > 0) else found
    return found
