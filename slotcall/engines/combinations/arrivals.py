"""Who asks for what, and when."""

from collections.abc import Iterator, Sequence
from itertools import combinations, pairwise
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from slotcall.engines.combinations.scenario import Scenario, SimulatedDepartment

SECONDS_PER_DAY = 86_400
MOST_VISITS = 3

Visit = tuple[int, int]
"""A department, and a group within it."""


class Demand(NamedTuple):
    """The kinds of patient."""

    needs: NDArray[np.int64]
    """[kind, visit] is a Visit, or (-1, -1) beyond the kind's last."""
    rates: NDArray[np.float64]
    """Patients a day."""


class Arrivals(NamedTuple):
    times: NDArray[np.float64]
    """Whole seconds from the first day's opening, rising."""
    kinds: NDArray[np.int64]


def demand_of(scenario: Scenario) -> Demand:
    """Single visits fill what combinations leave of each group's demand."""
    wanted = {
        (number, index): scenario.utilisation * department.slots_per_day * share
        for number, department in enumerate(scenario.departments)
        for index, share in enumerate(_shares([group.weight for group in department.groups]))
    }
    rates = _combination_rates(scenario, sum(wanted.values()))
    used = dict.fromkeys(wanted, 0.0)
    for visits, rate in rates.items():
        for visit in visits:
            used[visit] += rate
    # A small department cannot take its part of a large one's combinations, so all are made rarer.
    scale = min([1.0, *(wanted[visit] / rate for visit, rate in used.items() if rate)])
    rates = {visits: scale * rate for visits, rate in rates.items()}
    rates |= {(visit,): max(0, wanted[visit] - scale * used[visit]) for visit in wanted}
    needs = [[*visits, *[(-1, -1)] * (MOST_VISITS - len(visits))] for visits in rates]
    return Demand(np.array(needs, np.int64), np.array(list(rates.values())))


def draw_arrivals(scenario: Scenario, demand: Demand, random: np.random.Generator) -> Arrivals:
    """Poisson arrivals, while any department is open."""
    open_seconds = 60 * max(department.open_minutes for department in scenario.departments)
    kinds = np.repeat(np.arange(len(demand.rates)), random.poisson(demand.rates * scenario.days))
    moments = np.sort(random.integers(open_seconds * scenario.days, size=len(kinds)))
    days, seconds = np.divmod(moments, open_seconds)
    return Arrivals((days * SECONDS_PER_DAY + seconds).astype(float), random.permutation(kinds))


def _shares(weights: Sequence[float]) -> list[float]:
    total = sum(weights) or 1
    return [weight / total for weight in weights]


def _combination_rates(scenario: Scenario, visits_a_day: float) -> dict[tuple[Visit, ...], float]:
    departments = scenario.departments
    weights = {number: each.combination_weight for number, each in enumerate(departments)}
    taking_part = [number for number, weight in weights.items() if weight]
    asked = {2: scenario.pairs, 3: scenario.triples}
    shares = {size: share for size, share in asked.items() if size <= len(taking_part)}
    patients = visits_a_day / (1 + sum((size - 1) * share for size, share in shares.items()))
    rates = {}
    for size, share in shares.items():
        sets = list(combinations(taking_part, size))
        chances = _shares([prod(weights[number] for number in each) for each in sets])
        for numbers, chance in zip(sets, chances, strict=True):
            for groups, part in _matched_groups([departments[number] for number in numbers]):
                rates[tuple(zip(numbers, groups, strict=True))] = patients * share * chance * part
    return rates


def _matched_groups(departments: list[SimulatedDepartment]) -> Iterator[tuple[list[int], float]]:
    """The groups that one patient has in these departments, each choice with its probability.

    Names differ between departments, so a patient has one rank of urgency from 0 to 1, and each
    department cuts that scale into its own groups.
    """
    scales = []
    for department in departments:
        groups = department.groups
        order = np.argsort([group.till_day for group in groups], kind="stable")
        tops = np.cumsum(_shares([groups[index].combination_weight for index in order]))
        scales.append((order, tops.round(9)))
    cuts = sorted({0.0, *(top for _, tops in scales for top in tops)})
    for low, high in pairwise(cuts):
        yield [int(order[np.searchsorted(tops, high)]) for order, tops in scales], high - low
