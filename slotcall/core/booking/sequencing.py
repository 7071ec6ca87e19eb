"""Put moves in an order that another system can apply one at a time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple

from slotcall.common.errors import Conflict
from slotcall.core.departments.models import Block


class Move(NamedTuple):
    patient_id: int
    left: Block | None
    to: Block


class Swap(Conflict):
    def __init__(self, members: Sequence[int]) -> None:
        super().__init__(
            "These visits would take each other's times, and the master schedule takes one move "
            "at a time. Move one of them to a free time first."
        )
        self.among = members


def in_order(moves: Sequence[Move]) -> list[int]:
    """Their positions. Each comes after those whose time it takes.

    If it can, it also comes after those that free its patient.
    """
    for with_patients in (True, False):
        try:
            return list(TopologicalSorter(dict(_needs(moves, with_patients))).static_order())
        except CycleError as error:
            cycle = error.args[1]
    raise Swap(cycle)


def _needs(moves: Sequence[Move], with_patients: bool) -> Iterator[tuple[int, list[int]]]:
    leaving: dict[tuple[str, int], list[tuple[int, Block]]] = defaultdict(list)
    for number, (patient_id, left, _) in enumerate(moves):
        if left:
            leaving["resource", left.resource_id].append((number, left))
            leaving["patient", patient_id].append((number, left))
    for number, (patient_id, _, to) in enumerate(moves):
        near = leaving["resource", to.resource_id] + leaving["patient", patient_id] * with_patients
        yield (
            number,
            [n for n, left in near if n != number and left.start < to.end and to.start < left.end],
        )
