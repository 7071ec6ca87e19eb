"""A 0-1 program on HiGHS that maximises one whole-number objective after another."""

import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import highspy
import numpy as np

# Calls are nearly always settled at the root node, where these cost more than they save.
_SWITCHED_OFF = (
    "mip_detect_symmetry",
    "mip_heuristic_run_feasibility_jump",
    "mip_heuristic_run_rens",
    "mip_heuristic_run_rins",
    "mip_heuristic_run_root_reduced_cost",
    "output_flag",
)
_TOLERANCE = 1e-4
# How many columns' worth of a later objective one unit of the earlier ones outweighs.
_DOMINANCE = 8
# Beyond this, HiGHS can no longer tell one unit from rounding, and its search stalls.
_LARGEST_COST = 10**8

Terms = Mapping[int, int]
"""A linear expression: column to coefficient."""


class Stage(NamedTuple):
    value: int
    bound: float

    @property
    def proven(self) -> bool:
        return self.bound <= self.value


class Program:
    """Holds a feasible solution at all times, so that it can stop at its deadline."""

    def __init__(self, start: Sequence[bool], *, deadline: float, seed: int) -> None:
        self.chosen = np.zeros(0, dtype=bool)
        self._deadline = deadline
        self._settled: list[tuple[Terms, int]] = []
        self._enforced = 0
        self._blends: list[Terms] = [{}]
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option in _SWITCHED_OFF:
            self._highs.setOptionValue(option, False)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("threads", 1)
        self._highs.setOptionValue("random_seed", seed)
        self._highs.setOptionValue("mip_rel_gap", 0.0)
        self._highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
        self.add_columns(start)

    def add_columns(self, start: Sequence[bool]) -> range:
        """Add 0-1 columns with these starting values, and return their numbers."""
        count = len(start)
        columns = range(len(self.chosen), len(self.chosen) + count)
        integer = np.full(count, highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        self._highs.addVars(count, np.zeros(count), np.ones(count))
        self._highs.changeColsIntegrality(count, np.array(columns, dtype=np.int32), integer)
        self.chosen = np.append(self.chosen, np.array(start, dtype=bool))
        return columns

    def require(self, terms: Terms, *, least: float = -math.inf, most: float = math.inf) -> None:
        columns = np.array(list(terms), dtype=np.int32)
        coefficients = np.array(list(terms.values()), dtype=float)
        self._highs.addRow(least, most, len(terms), columns, coefficients)

    def value(self, terms: Terms) -> int:
        return sum(coefficient for column, coefficient in terms.items() if self.chosen[column])

    def maximise(self, objective: Terms) -> Stage:
        """Improve the solution on `objective`, giving up nothing on the earlier, proven ones.

        Rows that hold the earlier optima slow the search down. So those objectives are first
        only blended in with a large weight: if the best blend keeps them all, it is also best
        under the rows.
        """
        unit = math.gcd(*objective.values())
        if unit == 0:
            return Stage(0, 0)
        blend, blends_all = self._blend({column: n // unit for column, n in objective.items()})
        if not blends_all:
            self._enforce_settled()
        before = self.chosen
        shortfall = self._search(blend)
        if any(self.value(terms) < best for terms, best in self._settled):
            self.chosen = before
            self._enforce_settled()
            shortfall = self._search(blend)
        value = self.value(objective)
        self._settled.append((objective, value))
        self._blends.append(blend)
        return Stage(value, value + unit * shortfall)

    def _blend(self, objective: Terms) -> tuple[Terms, bool]:
        """Add in the latest earlier blend that is small enough, and say if that is the last."""
        weight = _DOMINANCE * _largest(objective)
        earlier = next(b for b in reversed(self._blends) if weight * _largest(b) <= _LARGEST_COST)
        blend = {column: weight * cost for column, cost in earlier.items()}
        for column, cost in objective.items():
            blend[column] = blend.get(column, 0) + cost
        return blend, earlier is self._blends[-1]

    def _enforce_settled(self) -> None:
        for terms, best in self._settled[self._enforced :]:
            self.require(terms, least=best - 0.5)
        self._enforced = len(self._settled)

    def _search(self, objective: Terms) -> float:
        """Keep the best solution found in the time, and return how far short it may be."""
        seconds = self._deadline - time.perf_counter()
        if seconds <= 0:
            return math.inf
        count = len(self.chosen)
        columns = np.arange(count, dtype=np.int32)
        costs = np.zeros(count)
        costs[list(objective)] = list(objective.values())
        self._highs.changeColsCost(count, columns, costs)
        self._highs.setSolution(count, columns, self.chosen.astype(float))
        self._highs.setOptionValue("time_limit", seconds)
        if self._highs.run() == highspy.HighsStatus.kError:
            # HiGHS fixes its thread count on first use, and our caller may have got there first.
            self._highs.setOptionValue("threads", 0)
            self._highs.run()
        info = self._highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible.value:
            return math.inf
        found = np.array(self._highs.getSolution().col_value) > 0.5
        if costs @ found >= costs @ self.chosen:
            self.chosen = found
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return 0
        if not math.isfinite(info.mip_dual_bound):
            return math.inf
        return math.floor(info.mip_dual_bound + _TOLERANCE) - self.value(objective)


def _largest(terms: Terms) -> int:
    return max(map(abs, terms.values()), default=0)
