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
        """Improve the solution, then require every later one to be as good on `objective`."""
        if not any(objective.values()):
            return Stage(0, 0)
        seconds_left = self._deadline - time.perf_counter()
        bound = self._search(objective, seconds_left) if seconds_left > 0 else math.inf
        value = self.value(objective)
        self.require(objective, least=value - 0.5)
        return Stage(value, bound)

    def _search(self, objective: Terms, seconds: float) -> float:
        """Keep the best solution found in the time, and return an upper bound."""
        count = len(self.chosen)
        columns = np.arange(count, dtype=np.int32)
        costs = np.zeros(count)
        costs[list(objective)] = list(objective.values())
        self._highs.changeColsCost(count, columns, costs)
        self._highs.setSolution(count, columns, self.chosen.astype(float))
        self._highs.setOptionValue("time_limit", seconds)
        self._highs.run()
        info = self._highs.getInfo()
        if info.primal_solution_status != highspy.SolutionStatus.kSolutionStatusFeasible.value:
            return math.inf
        found = np.array(self._highs.getSolution().col_value) > 0.5
        if costs @ found >= costs @ self.chosen:
            self.chosen = found
        if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            return self.value(objective)
        bound = info.mip_dual_bound
        return math.floor(bound + _TOLERANCE) if math.isfinite(bound) else math.inf
