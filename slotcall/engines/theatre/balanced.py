"""The paper's plans, which give each room a list of its own (sections V and VI.H)."""

from collections import defaultdict
from itertools import combinations, product

import numpy as np

from slotcall.engines.theatre.model import Floats, Indices, Theatre

Bundle = tuple[int, ...]
"""Surgeries that stay in one room: a surgeon's, where some room suits them all (remark 1)."""
Lists = list[list[Bundle]]


def fitting_rooms(theatre: Theatre, bundle: Bundle) -> list[int]:
    starts = np.maximum(theatre.arrival[list(bundle), None], _ready(theatre))
    fits = (theatre.latest_start[list(bundle)] >= starts).all(axis=0)
    return [int(room) for room in np.flatnonzero(fits)]


def balance(theatre: Theatre) -> Lists:
    """Even out the rooms' expected work: longest first, then moves and swaps while they help."""
    bundles = _bundles(theatre)
    fits = {bundle: fitting_rooms(theatre, bundle) for bundle in bundles}
    work = {
        bundle: float((theatre.mean[list(bundle)] + theatre.turnover).sum()) for bundle in bundles
    }
    overrun = (_ready(theatre) - theatre.overtime_from).tolist()
    lists: Lists = [[] for _ in overrun]

    def shift(bundle: Bundle, source: int | None, target: int) -> None:
        if source is not None:
            lists[source].remove(bundle)
            overrun[source] -= work[bundle]
        lists[target].append(bundle)
        overrun[target] += work[bundle]

    def even_out(full: int, light: int) -> bool:
        for given, taken in product(lists[full], [(), *lists[light]]):
            evens = 1e-6 < work[given] - work.get(taken, 0) < overrun[full] - overrun[light] - 1e-6
            if evens and light in fits[given] and (not taken or full in fits[taken]):
                shift(given, full, light)
                if taken:
                    shift(taken, light, full)
                return True
        return False

    for bundle in sorted(bundles, key=lambda bundle: (len(fits[bundle]), -work[bundle])):
        shift(bundle, None, min(fits[bundle], key=overrun.__getitem__))
    pairs = list(combinations(range(theatre.rooms), 2))
    while sum(even_out(one, other) or even_out(other, one) for one, other in pairs):
        pass
    return lists


def _bundles(theatre: Theatre) -> list[Bundle]:
    by_row = defaultdict(list)
    for surgery, row in enumerate(theatre.surgeon_row):
        by_row[row].append(surgery)
    bundles: list[Bundle] = []
    for row, surgeries in by_row.items():
        together = row > theatre.rooms and fitting_rooms(theatre, tuple(surgeries))
        bundles += [tuple(surgeries)] if together else [(surgery,) for surgery in surgeries]
    return bundles


def _ready(theatre: Theatre) -> Floats:
    return theatre.opening[: theatre.rooms] + theatre.turnover


def members(bundles: list[Bundle]) -> Indices:
    return np.array(sorted(surgery for bundle in bundles for surgery in bundle), np.intp)


def rooms_of(theatre: Theatre, lists: Lists) -> Indices:
    rooms = np.zeros(len(theatre.mean), np.intp)
    for room, bundles in enumerate(lists):
        rooms[members(bundles)] = room
    return rooms


def in_sequence(theatre: Theatre, surgeries: Indices, index: Floats) -> Indices:
    """By falling index, with emergencies first and late surgeons last."""
    keys = -index[surgeries], theatre.arrival[surgeries], ~theatre.emergency[surgeries]
    return surgeries[np.lexsort(keys)]


def sor_index(theatre: Theatre, overtime_chance: float) -> Floats:
    """The SOR rule: costly surgeons and predictable surgeries go first."""
    cost = theatre.waiting_cost
    return (
        cost / (cost + 1 + overtime_chance * theatre.overtime_cost) / np.maximum(theatre.sd, 1e-9)
    )


def times_on_means(theatre: Theatre, lists: Lists, index: Floats) -> Floats:
    """Promise each surgeon the minute at which the surgeries before theirs end on average."""
    times = np.zeros(len(theatre.mean))
    for minute, bundles in zip(_ready(theatre), lists, strict=True):
        for surgery in in_sequence(theatre, members(bundles), index):
            times[surgery] = max(minute, theatre.arrival[surgery])
            minute = times[surgery] + theatre.mean[surgery] + theatre.turnover
    return times
