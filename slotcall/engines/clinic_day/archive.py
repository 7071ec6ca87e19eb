"""The best schedules that the annealing has met, and where their front can gain most."""

from concurrent.futures import Executor

import numpy as np

from slotcall.engines.clinic_day.layout import Floats, Ints, Layout
from slotcall.engines.clinic_day.pareto import best_subset
from slotcall.engines.clinic_day.report import Stream, replications
from slotcall.engines.clinic_day.sample import can_sweep, draw_sample, estimate

# The shares of the replications on which the front is chosen.
_SWEPT_SHARE, _UNSWEPT_SHARE = 1 / 2, 1 / 4


class Archive:
    """All are scored on the same days. Runners-up stay, as their order is partly chance."""

    def __init__(self, layout: Layout, size: int) -> None:
        self.layout, self.size = layout, size
        self.schedules: Ints = np.empty((0, len(layout.attendance)), np.int64)
        self.aims: Floats = np.empty((0, 2))

    def unknown(self, schedules: Ints) -> Ints:
        known = {due.tobytes() for due in self.schedules}
        distinct = np.unique(schedules, axis=0)
        return distinct[[due.tobytes() not in known for due in distinct]]

    def add(self, schedules: Ints, aims: Floats) -> None:
        self.schedules = np.vstack([self.schedules, schedules])
        self.aims = np.vstack([self.aims, aims])
        kept = _fronts(self.layout, self.aims, self.size, 3)
        self.schedules, self.aims = self.schedules[kept], self.aims[kept]

    def finalists(self, most: int) -> Ints:
        return self.schedules[_fronts(self.layout, self.aims, most, 2)]

    def directions(self) -> tuple[Ints, Floats]:
        """The front's schedules, and what a minute off each aim is worth to each.

        That is in proportion to the gap between its neighbours. An end's outer neighbour is the
        edge of the box, so the ends are pushed outwards.
        """
        front = _fronts(self.layout, self.aims, self.size, 1)
        (wait, completion), corner = self.aims[front].T, _corner(self.layout, self.aims)
        waits = np.concatenate([wait[:1], wait, corner[:1]])
        completions = np.concatenate([corner[1:], completion, completion[-1:]])
        gaps = np.column_stack([completions[:-2] - completions[2:], waits[2:] - waits[:-2]])
        return self.schedules[front], np.maximum(gaps, 1e-6)


def choose(
    layout: Layout, candidates: Ints, most: int, seed: int, threads: Executor | None = None
) -> Ints:
    """The best `most`, on days that none was tuned to."""
    swept = can_sweep(layout)
    count = int(replications(layout) * (_SWEPT_SHARE if swept else _UNSWEPT_SHARE))
    sample = draw_sample(layout, count, Stream.CHOICE.of(seed), swept=swept)
    aims = estimate(sample, sample.batches, candidates, threads)
    return candidates[_fronts(layout, aims, most, 1)]


def _corner(layout: Layout, aims: Floats) -> Floats:
    """The worst that is of interest: a wait as long as a visit, and a day of twice the bound.

    The box is larger where even the best schedules come near that.
    """
    (wait, completion), (visit, bound) = aims.min(axis=0), layout.scale
    return np.array([wait + visit, max(2 * bound, 1.2 * completion)])


def _fronts(layout: Layout, aims: Floats, most: int, count: int) -> Ints:
    """The `most` points that dominate most of the box, then the best of the rest, `count` times."""
    corner, left, fronts = _corner(layout, aims), np.arange(len(aims)), list[Ints]()
    while len(left) and len(fronts) < count:
        reach = np.maximum(corner - aims[left].min(axis=0), 1e-6)
        best = best_subset(aims[left], most, reach)
        fronts.append(left[best])
        left = np.delete(left, best)
    return np.concatenate(fronts)
