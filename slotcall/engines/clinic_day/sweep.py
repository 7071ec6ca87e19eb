"""The annealing's simulation of a plain day: on a coarser clock, but LANES days at once.

It takes one station at a time: sort its patients by when they are ready, then serve them in turn.
Where patients come back to a station, its group is run again until their times stop changing. A
time depends only on earlier ones, so that gives the same day as taking events in order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE, Days
from slotcall.engines.clinic_day.lanes import (
    LANES,
    Table,
    gather,
    least,
    load,
    most,
    same,
    scatter,
    store,
)
from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.stations import Stations
from slotcall.engines.compiled import kernel, lean_kernel

# A queue's entries pack a time above a place in the list, so that ties go to the one listed first.
_PLACE_BITS = 10
LONGEST_QUEUE = 1 << _PLACE_BITS
_NEVER = (1 << 31 - _PLACE_BITS) - 1


class Batches(NamedTuple):
    """Days in tables of LANES, one batch after another. Times are in beats."""

    durations: Table
    """(batches * entries, LANES)"""
    lateness: Table
    """(batches * patients, LANES), and _NEVER for a no-show."""
    latest: Table
    """(batches * patients, LANES): _NEVER, or 0 for a no-show, who does not prolong the day."""
    beats_per_minute: int


class Desk(NamedTuple):
    """A sweep's working tables."""

    ends: Table
    """When each entry ends, and then when each patient arrives."""
    queue: Table
    free: Table
    """When each of a station's servers comes free, soonest first."""
    assumed: Table
    """The end of each return, as the pass under way took it."""
    totals: Table
    """Each station's waiting, and then the completion."""


def batches_of(layout: Layout, stations: Stations, days: Days) -> Batches:
    """The number of days must be a multiple of LANES."""
    # The clock must reach past a day on which every step follows every other.
    horizon = layout.limits.latest.max() + 2 * (layout.means + layout.sds).sum() + 2_000
    beats = 1 << int(np.log2(max(_NEVER / horizon, 1)))

    def tables(values: NDArray[np.generic]) -> Table:
        by_lane = values.reshape(len(values) // LANES, LANES, values.shape[1]).transpose(0, 2, 1)
        return np.ascontiguousarray(by_lane, np.int32).reshape(-1, LANES)

    durations = np.rint(days.durations[:, stations.step] * (beats / TICKS_PER_MINUTE))
    lateness = np.rint(days.lateness * (beats / TICKS_PER_MINUTE))
    return Batches(
        tables(np.clip(durations, 1, _NEVER)),
        tables(np.where(days.comes, lateness, _NEVER)),
        tables(days.comes * _NEVER),
        beats,
    )


@kernel
def empty_desk(stations: Stations) -> Desk:
    rows = len(stations.step) + len(stations.last)
    cells = np.empty((5 * rows + 1) * LANES, np.int32)
    # A row that straddles two cache lines is slower to read and write.
    skip = -np.int64(cells.ctypes.data) % (4 * LANES) // 4
    blank = cells[skip : skip + 5 * rows * LANES].reshape((5, rows, LANES))
    return Desk(blank[0], blank[1], blank[2], blank[3], blank[4])


@lean_kernel
def sweep(
    stations: Stations, batches: Batches, batch: int, due: Ints, desk: Desk, minutes: Floats
) -> int:
    """Fill `minutes`, shaped (LANES, 2), with each day's total wait and its completion.

    Returns the work done, in steps of a sort.
    """
    entries, patients, count = len(stations.step), len(due), len(stations.servers)
    for patient in range(patients):
        lateness = load(batches.lateness, batch * patients + patient)
        arrives = same(due[patient] * batches.beats_per_minute) + lateness
        store(desk.ends, entries + patient, least(most(arrives, same(0)), same(_NEVER)))
    work = 0
    for group in range(len(stations.first_station) - 1):
        work += _run_group(stations, group, batches.durations, batch * entries, desk)
    completion = same(0)
    for patient in range(patients):
        leaves = load(desk.ends, stations.last[patient])
        completion = most(
            completion, least(leaves, load(batches.latest, batch * patients + patient))
        )
    store(desk.totals, count, completion)
    beat = 1 / batches.beats_per_minute
    for lane in range(LANES):
        waited = 0
        for station in range(count):
            waited += desk.totals[station, lane]
        minutes[lane, 0], minutes[lane, 1] = waited * beat, desk.totals[count, lane] * beat
    return work


@lean_kernel
def _run_group(stations: Stations, group: int, durations: Table, offset: int, desk: Desk) -> int:
    low, high = stations.first_return[group], stations.first_return[group + 1]
    for each in range(low, high):
        store(desk.ends, stations.returns[each], same(_NEVER))
    work, changed = 0, True
    while changed:
        for each in range(low, high):
            store(desk.assumed, each, load(desk.ends, stations.returns[each]))
        for station in range(stations.first_station[group], stations.first_station[group + 1]):
            work += _sort_queue(stations, station, desk)
            work += _serve(stations, station, durations, offset, desk)
        changed = False
        for each in range(low, high):
            entry = np.uint64(stations.returns[each])
            for lane in range(LANES):
                changed |= desk.assumed[np.uint64(each), lane] != desk.ends[entry, lane]
    return work


@lean_kernel
def _sort_queue(stations: Stations, station: int, desk: Desk) -> int:
    first, queue = stations.first_entry[station], desk.queue
    for place in range(stations.first_entry[station + 1] - first):
        ready = load(desk.ends, stations.before[np.uint64(first + place)])
        store(queue, place, ready << same(_PLACE_BITS) | same(place))
    low, high = stations.first_exchange[station], stations.first_exchange[station + 1]
    for each in range(low, high):
        upper, lower = (
            stations.exchanges[np.uint64(each), 0],
            stations.exchanges[np.uint64(each), 1],
        )
        one, other = load(queue, upper), load(queue, lower)
        store(queue, upper, least(one, other))
        store(queue, lower, most(one, other))
    return int(high - low)


@lean_kernel
def _serve(stations: Stations, station: int, durations: Table, offset: int, desk: Desk) -> int:
    """No-shows come last, at _NEVER, and so neither wait nor hold anybody up."""
    first, servers, free = stations.first_entry[station], stations.servers[station], desk.free
    length, waited = stations.first_entry[station + 1] - first, same(0)
    for server in range(servers):
        store(free, server, same(0))
    for turn in range(length):
        packed = load(desk.queue, turn)
        ready, entry = packed >> same(_PLACE_BITS), same(first) + (packed & same(LONGEST_QUEUE - 1))
        start = most(ready, load(free, 0))
        end = least(start + gather(durations, same(offset) + entry), same(_NEVER))
        scatter(desk.ends, entry, end)
        waited = waited + (start - ready)
        for server in range(1, servers):
            other = load(free, server)
            store(free, server - 1, least(end, other))
            end = most(end, other)
        store(free, servers - 1, end)
    store(desk.totals, station, waited)
    return int(length * (10 + servers))  # Moving an entry about costs ten steps of a sort.
