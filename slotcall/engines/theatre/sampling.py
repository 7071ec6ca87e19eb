"""Log-normal durations, in minutes. Arrays are [surgery, scenario]."""

from enum import IntEnum

import numpy as np
from scipy import special
from scipy.stats import qmc

from slotcall.engines.theatre.model import Floats, Indices, Theatre

_LEAST_SIGMA = 1e-12
_LEAST_CHANCE = 1e-9
_CELLS = 2**30


class Stream(IntEnum):
    """Each use of a seed draws its own numbers, so no plan is judged on those that shaped it."""

    SEARCH = 0
    MOVES = 1
    FORECAST = 2
    LOOK_AHEAD = 3
    DAYS = 4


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


def independent_chances(surgeries: int, scenarios: int, random: np.random.Generator) -> Floats:
    """Plain draws, whose spread gives an honest standard error."""
    points = random.uniform(_LEAST_CHANCE, 1 - _LEAST_CHANCE, (scenarios, surgeries))
    return np.ascontiguousarray(points.T)


def durations(theatre: Theatre, chances: Floats) -> Floats:
    """The durations that are exceeded with these chances."""
    mu, sigma = _log_parameters(theatre.mean, theatre.sd)
    minutes: Floats = np.exp(mu - sigma * special.ndtri(chances))
    return minutes


def durations_past(theatre: Theatre, surgeries: Indices, ages: Floats, chances: Floats) -> Floats:
    """The durations of surgeries that have already lasted `ages` (eq. 26).

    It works in logarithms, since far past the estimate the chance of such an age rounds to 0.
    """
    mu, sigma = _log_parameters(theatre.mean[surgeries], theatre.sd[surgeries])
    age = np.maximum(ages, 1e-9)[:, None]
    log_survival = special.log_ndtr((mu - np.log(age)) / sigma)
    scores = special.ndtri_exp(log_survival + np.log(chances[surgeries]))
    minutes: Floats = np.maximum(np.exp(mu - sigma * scores), age + 0.01)
    return minutes


def _log_parameters(mean: Floats, sd: Floats) -> tuple[Floats, Floats]:
    sigma = np.maximum(np.sqrt(np.log1p((sd / mean) ** 2)), _LEAST_SIGMA)
    return (np.log(mean) - sigma**2 / 2)[:, None], sigma[:, None]
