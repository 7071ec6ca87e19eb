"""The next of a fixed set of events, kept as a tournament tree.

Node 1 is the root and the leaves fill the second half. An entry packs a time above its owner's
number, so that the least entry is the earliest, and ties go to the owner listed first. Unlike a
heap, the tree is updated without a branch that the processor could guess wrong.
"""

import numpy as np

from slotcall.engines.clinic_day.days import TICKS_PER_MINUTE
from slotcall.engines.clinic_day.layout import Ints
from slotcall.engines.clinic_day.problem import MOST_PATIENTS
from slotcall.engines.compiled import kernel

OWNER_BITS = MOST_PATIENTS.bit_length()
OWNER_MASK = (1 << OWNER_BITS) - 1
NEVER = 1 << 50


@kernel
def depth_for(owners: int) -> int:
    depth = 0
    while 1 << depth < owners:
        depth += 1
    return depth


@kernel
def empty_trees(count: int, depth: int) -> Ints:
    return np.full((count, 2 << depth), NEVER << OWNER_BITS)


@kernel
def first_of(trees: Ints, tree: int) -> tuple[int, int]:
    """The earliest time, and its owner."""
    entry = trees[np.uint64(tree), 1]
    return entry >> OWNER_BITS, entry & OWNER_MASK


@kernel
def reschedule(trees: Ints, tree: int, depth: int, owner: int, time: int) -> None:
    # Unsigned indices spare Numba its check for negative ones.
    row, node, one = np.uint64(tree), np.uint64((1 << depth) + owner), np.uint64(1)
    entry = time << OWNER_BITS | owner
    trees[row, node] = entry
    for _ in range(depth):
        gap = trees[row, node ^ one] - entry
        entry += gap & (gap >> 63)  # The lesser: LLVM would turn `min` into a branch.
        node >>= one
        trees[row, node] = entry


@kernel
def arrival(due_minute: int, lateness: int, comes: bool) -> int:
    """When the patient joins their first queue. Nobody gets in before opening."""
    return max(due_minute * TICKS_PER_MINUTE + lateness, 0) if comes else NEVER
