"""The paper's integer program (eqs. 1 to 8), on mean durations in whole periods.

It counts the patients of each kind who start a step, or queue for it, in each period. Arriving is
a step of no length before the first, so time before the appointment is not waiting.
"""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

import highspy
import numpy as np

from slotcall.engines.clinic_day.construction import construct
from slotcall.engines.clinic_day.layout import Flags, Floats, Ints, Layout

_MOST_PERIODS_OF_WORK = 64
_MOST_COLUMNS = 20_000
_TRIAL_STARTS = 50


class Effort(NamedTuple):
    """When HiGHS must settle for the best that it has."""

    seconds: float
    checkpoints: float
    """How often it may ask whether to go on. Unlike time, this is the same on every run."""
    halt: Flags


class _Grid(NamedTuple):
    """The day in whole periods."""

    minutes: int
    lengths: Ints
    """(steps,)"""
    start: Ints
    """(patients,): a constructed schedule, for HiGHS to improve."""
    end: int
    """When that schedule ends."""


class _Stage(NamedTuple):
    """One step of one kind of patient."""

    starts: Ints
    """(periods,) columns."""
    length: int


def solve_program(layout: Layout, seed: int, effort: Effort, ratio: float) -> Ints:
    """The best schedule found, where waiting counts `ratio` times as much as completion.

    That is the constructed one, if HiGHS finds none or the day is too large for it.
    """
    grid = _grid(layout, seed)
    _, one_of_each = np.unique(layout.limits.kind, return_index=True)
    steps = np.diff(layout.network.first_step)[one_of_each].sum()
    arrivals = None
    if 2 * steps * grid.end <= _MOST_COLUMNS and not effort.halt[0]:
        visit, bound = layout.scale
        model = _Model(layout, grid, open_cost=len(grid.start) * visit / bound / ratio)
        arrivals = model.minimise(seed, effort)
    return layout.within_limits((grid.start if arrivals is None else arrivals) * grid.minutes)


def _grid(layout: Layout, seed: int) -> _Grid:
    block = layout.limits.block
    minutes = block * math.ceil(layout.scale[1] / block / _MOST_PERIODS_OF_WORK)
    lengths = np.maximum(np.rint(layout.means / minutes), 1).astype(np.int64)
    visits = np.add.reduceat(lengths, layout.network.first_step[:-1])
    urgencies = visits * np.random.default_rng(seed).lognormal(0, 0.4, (_TRIAL_STARTS, len(visits)))
    starts = (construct(layout, lengths, minutes, urgency) // minutes for urgency in urgencies)
    start = min(starts, key=lambda arrivals: (arrivals + visits).max())
    return _Grid(minutes, lengths, start, int((start + visits).max()))


class _Model:
    def __init__(self, layout: Layout, grid: _Grid, open_cost: float) -> None:
        self.layout, self.grid, self.periods = layout, grid, np.arange(grid.end)
        self.highs = highspy.Highs()  # type: ignore[no-untyped-call]
        self.highs.setOptionValue("output_flag", False)
        self.start: list[float] = []
        self.arrivals: list[tuple[Ints, _Stage]] = []
        self.users: dict[int, list[_Stage]] = defaultdict(list)
        self.open = self._columns(np.ones(grid.end), most=1, cost=open_cost)
        for earlier, later in itertools.pairwise(self.open):
            self._require({earlier: 1, later: -1}, 0, math.inf)
        for kind in range(layout.limits.kind.max() + 1):
            self._add_kind(np.flatnonzero(layout.limits.kind == kind))
        for pool, stages in self.users.items():
            self._limit_servers(stages, layout.pools.servers[pool])

    def _add_kind(self, patients: Ints) -> None:
        first, count, limits = patients[0], len(patients), self.layout.limits
        earliest = limits.earliest[first] // self.grid.minutes
        latest = limits.latest[first] // self.grid.minutes
        begins = self.grid.start[patients]
        before = self._stage(begins, 0, (earliest <= self.periods) & (self.periods <= latest))
        self.arrivals.append((patients, before))
        for step in range(*self.layout.network.first_step[first : first + 2]):
            begins, length = begins + before.length, self.grid.lengths[step]
            stage = self._stage(begins, length, self.periods + length <= self.grid.end)
            queue = self._columns(np.zeros(self.grid.end), most=count, cost=1)
            for now in range(self.grid.end):  # eq. 2, from one period to the next
                balance = {queue[now]: 1, stage.starts[now]: 1}
                balance |= {queue[now - 1]: -1} if now else {}
                balance |= {before.starts[now - before.length]: -1} if now >= before.length else {}
                self._require(balance, 0, 0)
            for pool in np.flatnonzero(self.layout.pools.uses[step]).tolist():
                self.users[pool].append(stage)
            before = stage

    def _stage(self, begins: Ints, length: int, allowed: Flags) -> _Stage:
        start = np.bincount(begins, minlength=self.grid.end)
        starts = self._columns(start, most=len(begins) * allowed, cost=0)
        self._require(dict.fromkeys(starts, 1), len(begins), len(begins))  # eq. 6
        return _Stage(starts, length)

    def _limit_servers(self, stages: list[_Stage], servers: int) -> None:
        """Eqs. 4 and 5. Servers work only while the clinic is open, which replaces eqs. 7 and 8."""
        for now, is_open in enumerate(self.open):
            under_way = (starts[max(now - length + 1, 0) : now + 1] for starts, length in stages)
            busy = dict.fromkeys(np.concatenate(list(under_way)), 1)
            self._require(busy | {is_open: -servers}, -math.inf, 0)

    def _columns(self, start: Floats | Ints, *, most: Ints | int, cost: float) -> Ints:
        """A whole-number column for each period."""
        columns, zeros = len(self.start) + self.periods, np.zeros(len(start))
        self.start += start.tolist()
        integer = np.full(len(columns), highspy.HighsVarType.kInteger.value, dtype=np.uint8)
        self.highs.addVars(len(columns), zeros, zeros + most)
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), zeros + cost)
        self.highs.changeColsIntegrality(len(columns), columns.astype(np.int32), integer)
        return columns

    def _require(self, terms: dict[int, int], least: float, most: float) -> None:
        columns, weights = np.array(list(terms), np.int32), np.array(list(terms.values()), float)
        self.highs.addRow(least, most, len(terms), columns, weights)

    def minimise(self, seed: int, effort: Effort) -> Ints | None:
        """Eq. 1. Returns the period in which each patient arrives."""
        count = len(self.start)
        self.highs.setSolution(count, np.arange(count, dtype=np.int32), np.array(self.start, float))
        self.highs.setOptionValue("threads", 1)
        self.highs.setOptionValue("random_seed", seed)
        self.highs.setOptionValue("time_limit", max(effort.seconds, 0.0))
        asked = itertools.count(1)
        self.highs.cbMipInterrupt.subscribe(
            lambda event: event.interrupt(next(asked) > effort.checkpoints or bool(effort.halt[0]))
        )
        self.highs.run()
        solution = self.highs.getSolution()
        if not solution.value_valid:
            return None
        counts = np.rint(solution.col_value).astype(np.int64)
        arrivals = np.empty_like(self.grid.start)
        for patients, stage in self.arrivals:
            arrivals[patients] = np.repeat(self.periods, counts[stage.starts])
        return arrivals
