"""The fast simulation, for a day with no alternatives, surgeons or blocking.

There a patient who joins a queue can be promised the first server to come free, so each step is
one event. Days run in pairs, as the processor can then work on one while it waits for the other.
"""

import numpy as np

from slotcall.engines.clinic_day import agenda
from slotcall.engines.clinic_day.days import Days
from slotcall.engines.clinic_day.layout import Floats, Ints, Network
from slotcall.engines.compiled import kernel

LANES = 2


@kernel
def run_queues(
    network: Network, days: Days, due: Ints, first: int, ticks: Floats, waits: Ints
) -> None:
    """From day `first`, fill each row of `ticks` with the total wait and the completion."""
    first_step, rooms, resources = network.first_step, network.rooms, len(network.servers)
    durations, lateness, comes, _ = days
    depth, server_depth = agenda.depth_for(len(due)), agenda.depth_for(network.servers.max())
    ready = agenda.empty_trees(LANES, depth)
    idle = _idle_servers(network.servers, server_depth)
    next_step = np.empty((LANES, len(due)), np.int64)
    for row in range(0, len(ticks), LANES):
        lanes, free = min(LANES, len(ticks) - row), idle.copy()
        for lane in range(lanes):
            day = first + row + lane
            ticks[row + lane, 0] = ticks[row + lane, 1] = 0
            for patient in range(len(due)):
                next_step[lane, patient] = first_step[patient]
                arrives = agenda.arrival(due[patient], lateness[day, patient], comes[day, patient])
                agenda.reschedule(ready, lane, depth, patient, arrives)
        for _ in range(first_step[-1]):
            for lane in range(lanes):
                now, patient = agenda.first_of(ready, lane)
                if now == agenda.NEVER:
                    continue
                step = next_step[lane, patient]
                next_step[lane, patient] += 1
                queue = lane * resources + rooms[step, 0]
                free_at, server = agenda.first_of(free, queue)
                start = max(now, free_at)
                end = start + durations[first + row + lane, step]
                agenda.reschedule(free, queue, server_depth, server, end)
                goes_on = step + 1 < first_step[patient + 1]
                agenda.reschedule(ready, lane, depth, patient, end if goes_on else agenda.NEVER)
                waits[patient] += start - now
                ticks[row + lane, 0] += start - now
                ticks[row + lane, 1] = max(ticks[row + lane, 1], end)


@kernel
def _idle_servers(servers: Ints, depth: int) -> Ints:
    """A tree for each lane and resource, with every server free from opening."""
    trees = agenda.empty_trees(LANES * len(servers), depth)
    for tree in range(len(trees)):
        for server in range(servers[tree % len(servers)]):
            agenda.reschedule(trees, tree, depth, server, 0)
    return trees
