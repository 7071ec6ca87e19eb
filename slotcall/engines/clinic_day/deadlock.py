"""Find blocking steps that could leave patients waiting for one another for ever."""

from collections import defaultdict
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple


class Hold(NamedTuple):
    """A patient who stays in one of `rooms` until one of `wanted`, and the surgeon, are free."""

    patient: str
    rooms: tuple[str, ...]
    wanted: tuple[str, ...]
    surgeon: str | None


def find_deadlock(holds: list[Hold], servers: Mapping[str, int]) -> list[str]:
    """A ring of resources, each held while waiting for the next, or nothing if the day is safe.

    A hold can last for ever only if other such holds can fill what it waits for. Dropping the
    rest, again and again, leaves every hold that could be part of a deadlock.
    """
    while True:
        holders: dict[str, set[str]] = defaultdict(set)
        for hold in holds:
            for room in hold.rooms:
                holders[room].add(hold.patient)
        stuck = {hold: full for hold in holds if (full := _stuck_on(hold, holders, servers))}
        if len(stuck) == len(holds):
            return _ring(stuck)
        holds = list(stuck)


def _stuck_on(hold: Hold, holders: dict[str, set[str]], servers: Mapping[str, int]) -> list[str]:
    def can_fill(name: str) -> bool:
        elsewhere = hold.patient in holders[name] and name not in hold.rooms
        return len(holders[name]) - elsewhere >= servers[name]

    if all(map(can_fill, hold.wanted)):
        return list(hold.wanted)
    return [hold.surgeon] if hold.surgeon and can_fill(hold.surgeon) else []


def _ring(stuck: dict[Hold, list[str]]) -> list[str]:
    waits: TopologicalSorter[str] = TopologicalSorter()
    for hold, full in stuck.items():
        for name in full:
            waits.add(name, *hold.rooms)
    try:
        waits.prepare()
    except CycleError as cycle:
        return list(cycle.args[1])
    return []
