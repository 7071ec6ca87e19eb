"""Log-normal durations, in minutes. Arrays are [surgery, scenario]."""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol

import numpy as np
from scipy import special
from scipy.stats import qmc

from slotcall.engines.theatre.model import Floats, Indices
from slotcall.engines.theatre.problem import Day, Surgery

_LEAST_SIGMA = 1e-12
_LEAST_CHANCE = 1e-9
_CELLS = 2**30
_FRESH_SCENARIOS = 4096


class Lengths(Protocol):
    @property
    def mean(self) -> Floats: ...
    @property
    def sd(self) -> Floats: ...


class Stream(IntEnum):
    """Each use of a seed draws its own numbers, so no plan is judged on those that shaped it."""

    SEARCH = 0
    MOVES = 1
    FORECAST = 2
    LOOK_AHEAD = 3
    DAYS = 4
    ANOTHER_SURGERY = 5


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([seed, stream])


def even_chances(surgeries: int, scenarios: int, random: np.random.Generator) -> Floats:
    """Sobol points, which cover the scenarios more evenly than independent draws.

    A random digital shift makes them depend on the seed, at a fraction of the cost of scrambling.
    """
    sobol = qmc.Sobol(max(surgeries, 1), scramble=False)
    points = sobol.random_base2((scenarios - 1).bit_length())[:scenarios, :surgeries]
    cells = np.array(points.T * _CELLS, np.int32, order="C")
    return ((cells ^ random.integers(_CELLS, size=(surgeries, 1))) + 0.5) / _CELLS


def look_ahead_chances(day: Day, surgeries: Sequence[Surgery], scenarios: int, seed: int) -> Floats:
    """A surgery has the same ones all day, so the desk and the simulator see the same futures."""
    rows = {each.id: row for row, each in enumerate(s for s in day.surgeries if not s.cancelled)}
    chances = even_chances(len(rows), scenarios, generator(seed, Stream.LOOK_AHEAD))
    return chances[[rows[each.id] for each in surgeries]]


def independent_chances(surgeries: int, scenarios: int, random: np.random.Generator) -> Floats:
    """Plain draws, whose spread gives an honest standard error."""
    points = random.uniform(_LEAST_CHANCE, 1 - _LEAST_CHANCE, (scenarios, surgeries))
    return np.ascontiguousarray(points.T)


def durations(lengths: Lengths, chances: Floats) -> Floats:
    """The durations that are exceeded with these chances."""
    mu, sigma = _log_parameters(lengths.mean, lengths.sd)
    minutes: Floats = np.exp(mu - sigma * special.ndtri(chances))
    return minutes


def fresh_durations(lengths: Lengths, seed: int) -> Floats:
    """Fewer for a very large day, on which judging a plan would use up the time for making it."""
    size, random = len(lengths.mean), generator(seed, Stream.FORECAST)
    scenarios = min(_FRESH_SCENARIOS, 10_000_000 // max(size, 1) ** 2)
    return durations(lengths, independent_chances(size, scenarios, random))


def durations_past(lengths: Lengths, surgeries: Indices, ages: Floats, chances: Floats) -> Floats:
    """The durations of surgeries that have already lasted `ages` (eq. 26).

    It works in logarithms, since far past the estimate the chance of such an age rounds to 0.
    """
    mu, sigma = _log_parameters(lengths.mean[surgeries], lengths.sd[surgeries])
    age = np.maximum(ages, 1e-9)[:, None]
    log_survival = special.log_ndtr((mu - np.log(age)) / sigma)
    scores = special.ndtri_exp(log_survival + np.log(chances[surgeries]))
    minutes: Floats = np.maximum(np.exp(mu - sigma * scores), age + 0.01)
    return minutes


def _log_parameters(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    sigma = np.maximum(np.sqrt(np.log1p((sd / mean) ** 2)), _LEAST_SIGMA)
    return (np.log(mean) - sigma**2 / 2)[:, None], sigma[:, None]
