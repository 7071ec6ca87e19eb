"""The order in which a sweep takes the resources, and how it sorts their queues."""

from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day.layout import Ints, Network


class Stations(NamedTuple):
    """A station is a resource in use. Patients never go back to an earlier group of stations.

    Entries are the steps, numbered station by station. Each `first_` array gives where each owner's
    share of something begins, and then where the last one's ends.
    """

    first_station: Ints
    """(groups + 1,)"""
    servers: Ints
    """(stations,)"""
    first_entry: Ints
    """(stations + 1,)"""
    step: Ints
    """(entries,)"""
    before: Ints
    """(entries,): the patient's previous entry, or else the number of entries plus the patient."""
    last: Ints
    """(patients,): their last entry."""
    first_exchange: Ints
    """(stations + 1,)"""
    exchanges: Ints
    """(exchanges, 2): places in a queue. Putting each pair in order sorts it."""
    first_return: Ints
    """(groups + 1,)"""
    returns: Ints
    """Entries after which the patient goes back to the same station or an earlier one."""


def build_stations(network: Network) -> Stations:
    first_step, count = network.first_step, len(network.rooms)
    onward = np.delete(np.arange(count), first_step[1:] - 1)
    resources, groups, station = _in_order(network, onward)
    step, lengths = np.argsort(station, kind="stable"), np.bincount(station)
    entry = np.argsort(step)
    before = np.roll(entry, 1)
    before[first_step[:-1]] = count + np.arange(len(first_step) - 1)
    returns = np.sort(entry[onward[station[onward + 1] <= station[onward]]])
    exchanges = [_exchanges(length) for length in lengths.tolist()]
    first_station = np.searchsorted(groups, np.arange(groups[-1] + 2))
    first_entry = np.cumsum([0, *lengths])
    return Stations(
        first_station=first_station,
        servers=np.minimum(network.servers[resources], lengths),
        first_entry=first_entry,
        step=step,
        before=before[step],
        last=entry[first_step[1:] - 1],
        first_exchange=np.cumsum([0, *map(len, exchanges)]),
        exchanges=np.vstack(exchanges),
        first_return=np.searchsorted(returns, first_entry[first_station]),
        returns=returns,
    )


def _in_order(network: Network, onward: Ints) -> tuple[Ints, Ints, Ints]:
    """Each station's resource and group, and each step's station. `onward` steps have a next."""
    first_step = network.first_step
    used, place = np.unique(network.rooms[:, 0], return_inverse=True)
    leads = np.eye(len(used), dtype=bool)
    leads[place[onward], place[onward + 1]] = True
    for via in range(len(used)):
        leads |= leads[:, via, None] & leads[via]
    # Resources that lead to one another share a group, which follows all that lead to it.
    upstream, leader = leads.sum(axis=0), (leads & leads.T).argmax(axis=0)
    groups = np.unique(upstream * len(used) + leader, return_inverse=True)[1]
    depth = np.arange(len(place)) - np.repeat(first_step[:-1], np.diff(first_step))
    earliest = np.full(len(used), len(place))
    np.minimum.at(earliest, place, depth)
    order = np.lexsort((earliest, groups))
    return used[order], groups[order], np.argsort(order)[place]


def _exchanges(length: int) -> Ints:
    """Batcher's merge exchange, a sort whose comparisons do not depend on the values."""
    pairs, places = [np.empty((0, 2), np.int64)], np.arange(length)
    powers = [1 << power for power in reversed(range((length - 1).bit_length()))]
    for bit in powers:
        for gap, side in [(bit, 0), *((power - bit, bit) for power in powers if power > bit)]:
            upper = places[(places & bit == side) & (places + gap < length)]
            pairs.append(np.column_stack([upper, upper + gap]))
    return np.vstack(pairs)
