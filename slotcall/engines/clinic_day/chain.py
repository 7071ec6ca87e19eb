"""One chain of simulated annealing, on a weighted sum of the two aims."""

import math

import numpy as np

from slotcall.engines.clinic_day.days import Days
from slotcall.engines.clinic_day.layout import Flags, Floats, Ints, Limits, Network
from slotcall.engines.clinic_day.moves import move
from slotcall.engines.clinic_day.simulation import simulate
from slotcall.engines.compiled import kernel

# Days are simulated this many at a time, so their number must be a multiple of it.
BATCH = 4
DRAWS_PER_MOVE = 6


@kernel
def walk(
    network: Network,
    limits: Limits,
    days: Days,
    temperature: float,
    halt: Flags,
    due: Ints,
    weights: Floats,
    draws: Floats,
) -> tuple[Ints, int]:
    """Return where the chain ends, and how many days it simulated: at most a batch for each move.

    `draws` is (moves, DRAWS_PER_MOVE) uniform numbers. A move is tried on the same days as the
    schedule that it would replace. Most moves are bad, and are dropped after a batch or two.
    """
    spent = count = len(days.durations)
    aims, trial = np.empty((count, 2)), np.empty((count, 2))
    waits = np.zeros_like(due)
    for first in range(0, count, BATCH):
        simulate(network, days, due, first, aims[first : first + BATCH], waits)
    for draw in draws:
        if halt[0] or spent + count > BATCH * len(draws):
            break
        moved, promising = move(due, limits, draw)
        allowance = -temperature * math.log(1 - draw[4])  # The Metropolis rule, drawn ahead.
        seen, total, squares = 0, 0.0, 0.0
        while promising and seen < count:
            first = (BATCH * int(draw[5] * count) + seen) % count
            simulate(network, days, moved, first, trial[first : first + BATCH], waits)
            for day in range(first, first + BATCH):
                excess = -allowance
                for aim in range(2):
                    excess += weights[aim] * (trial[day, aim] - aims[day, aim])
                total, squares = total + excess, squares + excess * excess
            seen += BATCH
            # Give up once the move is worse by about one standard error.
            promising = total <= math.sqrt(max(squares - total * total / seen, 0.0))
        spent += seen
        if promising and total <= 0:
            due, aims, trial = moved, trial, aims
    return due, spent
