"""One chain of simulated annealing, on a weighted sum of the two aims."""

import math
from typing import NamedTuple

import numpy as np

from slotcall.engines.clinic_day.layout import Flags, Floats, Ints, Limits
from slotcall.engines.clinic_day.moves import DRAWS, move
from slotcall.engines.clinic_day.sample import Sample, play_batch
from slotcall.engines.clinic_day.sweep import Desk, empty_desk
from slotcall.engines.compiled import kernel

DRAWS_PER_MOVE = DRAWS + 2
# The chain then turns to other days, so that it cannot fit their noise.
_MOVES_ON_THE_SAME_DAYS = 50
# In standard errors. Losing a good move costs less than taking a bad one.
_CLEARLY_WORSE, _CLEARLY_BETTER = 0.8, 1.5
# A move can look good on a few days and do its harm on a rare one.
_LEAST_DAYS_TO_ACCEPT = 24


class Rules(NamedTuple):
    temperature: float
    most_batches: int
    """That one move is tried on."""
    halt: Flags


@kernel
def walk(
    sample: Sample, limits: Limits, rules: Rules, due: Ints, weights: Floats, draws: Floats
) -> tuple[Ints, int]:
    """Return where the chain ends, and how many days it simulated: at most a batch for each move.

    `draws` is (moves, DRAWS_PER_MOVE) uniform numbers. A move is tried on the same days as the
    schedule that it would replace, a batch at a time, until the difference is clear.
    """
    desk, aims = empty_desk(sample.stations), np.empty((sample.batch, 2))
    costs, trial = np.empty((2, rules.most_batches, sample.batch))
    played = known = first = 0
    for number, draw in enumerate(draws):
        if rules.halt[0] or played + 2 > len(draws):
            break
        if number % _MOVES_ON_THE_SAME_DAYS == 0:
            first, known = int(draw[-1] * sample.batches), 0
        moved, undecided = move(due, limits, draw)
        allowance = -rules.temperature * math.log(1 - draw[-2])  # The Metropolis rule, drawn ahead.
        seen, total, squares = 0, 0.0, 0.0
        while undecided and played + 2 <= len(draws):
            if seen == known:
                _cost(sample, first + seen, due, weights, desk, aims, costs[seen])
                known, played = known + 1, played + 1
            _cost(sample, first + seen, moved, weights, desk, aims, trial[seen])
            for day in range(sample.batch):
                excess = trial[seen, day] - costs[seen, day] - allowance
                total, squares = total + excess, squares + excess * excess
            seen, played = seen + 1, played + 1
            clear = _is_clear(total, squares, seen * sample.batch, rules.temperature)
            undecided = seen < rules.most_batches and not clear
        if total < 0 and not undecided:
            due, costs, trial, known = moved, trial, costs, seen
    return due, played * sample.batch


@kernel
def _cost(
    sample: Sample, batch: int, due: Ints, weights: Floats, desk: Desk, aims: Floats, costs: Floats
) -> None:
    play_batch(sample, batch, due, desk, aims)
    for day in range(len(costs)):
        costs[day] = weights[0] * aims[day, 0] + weights[1] * aims[day, 1]


@kernel
def _is_clear(total: float, squares: float, days: int, temperature: float) -> bool:
    """Noise below the temperature is not worth removing, so a cooler chain looks at more days."""
    error = math.sqrt(max(squares - total * total / days, 0.0))
    slight = error <= temperature * days
    if total > 0:
        return slight or total >= _CLEARLY_WORSE * error
    return days >= _LEAST_DAYS_TO_ACCEPT and (slight or -total >= _CLEARLY_BETTER * error)
