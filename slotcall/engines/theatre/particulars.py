"""How a case's surgeon, approach and anaesthetic change its length, within one specialty.

Each has an effect on all procedures, and a further one on each. All are on logarithms of minutes,
and are drawn towards nothing by as much as the history shows such effects to be small.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from slotcall.engines.theatre.model import Floats, Indices

_MOST_LEVELS, _ROUNDS = 200, 8
_USUAL_EFFECT, _BORROWED_LEVELS = 0.12**2, 2
"""The variance of an effect before any is seen, and how many seen ones that is worth."""
_PRIOR_CASES = 6


class Case(NamedTuple):
    procedure: str
    log: float
    levels: tuple[str, ...]
    """One for each particular in use; empty where it was not recorded."""


class Particulars:
    def __init__(self, cases: Sequence[Case], within: float) -> None:
        """`within` is the variance of a procedure's cases, with their particulars ignored."""
        self._procedures = {name: n for n, name in enumerate({c.procedure: 0 for c in cases})}
        self._of = np.array([self._procedures[each.procedure] for each in cases])
        self._columns: dict[tuple[int, str], int] = {}
        for kind, levels in enumerate(zip(*(each.levels for each in cases), strict=True)):
            for level in ["", *dict(Counter(levels).most_common(_MOST_LEVELS))]:
                self._columns.setdefault((kind, level), len(self._columns))
        self._kinds = np.array([kind for kind, _ in self._columns])
        # Cases with nothing recorded are everybody's, so they have no effect of their own.
        self._is_named = np.array([bool(level) for _, level in self._columns])
        self._levels = np.array([self._numbered(each.levels) for each in cases])
        logs = np.array([each.log for each in cases])
        self._effects, self._doubts = self._shared_effects(logs, within)
        self._rest = logs - self._effects[self._levels].sum(axis=1)
        before, after = (_squares(each, self._of) for each in (logs, self._rest))
        self._within = within * (after + _PRIOR_CASES * within) / (before + _PRIOR_CASES * within)
        self._own_variances = np.array([self._own_variance(each) for each in self._levels.T])

    def predict(
        self, procedure: str, levels: tuple[str, ...], centre: float, between: float
    ) -> tuple[float, float]:
        """The mean and variance of the next case's logarithm. The last two are the specialty's."""
        asked, own = self._numbered(levels), self._of == self._procedures.get(procedure, -1)
        columns = np.unique([*self._levels[own].ravel(), *asked])
        design = np.ones((own.sum() + 1, len(columns) + 1))
        design[:, 1:] = (np.vstack([self._levels[own], asked])[:, :, None] == columns).any(axis=1)
        seen, wanted, rest = design[:-1], design[-1], self._rest[own] - centre
        precision = np.diag(1 / np.append(between, self._each(self._own_variances)[columns]))
        within, gram = self._within, seen.T @ seen
        for _ in range(3):
            doubt = np.linalg.inv(gram / within + precision)
            effects = doubt @ seen.T @ rest / within
            free = len(rest) - (doubt * gram).sum() / within
            squares = ((rest - seen @ effects) ** 2).sum()
            within = (squares + _PRIOR_CASES * self._within) / (free + _PRIOR_CASES)
        # What its own cases have in common with it is already in the procedure's level.
        contrast = np.bincount(asked, minlength=len(self._kinds)).astype(float)
        contrast -= np.bincount(self._levels[own].ravel(), minlength=len(contrast)) / (
            len(rest) + 1
        )
        variance = within + wanted @ doubt @ wanted + contrast @ self._doubts @ contrast
        return float(centre + wanted @ effects + self._effects[asked].sum()), float(variance)

    def _each(self, variances: Floats) -> Floats:
        """From one for each particular, to one for each of its levels."""
        return np.where(self._is_named, variances[self._kinds], 1e-8)

    def _numbered(self, levels: Sequence[str]) -> list[int]:
        return [self._columns.get(each, self._columns[each[0], ""]) for each in enumerate(levels)]

    def _shared_effects(self, logs: Floats, within: float) -> tuple[Floats, Floats]:
        """And their covariance. Only cases of one procedure are compared with each other."""
        size, counts = len(self._kinds), np.bincount(self._of)
        gram, tally = np.zeros((size, size)), np.zeros((len(counts), size))
        centred, moments = logs - (np.bincount(self._of, logs) / counts)[self._of], np.zeros(size)
        for levels in self._levels.T:
            np.add.at(tally, (self._of, levels), 1)
            np.add.at(moments, levels, centred)
            np.add.at(gram, (levels[:, None], self._levels), 1)
        gram -= tally.T @ (tally / counts[:, None])
        variances = np.full(self._levels.shape[1], _USUAL_EFFECT)
        for _ in range(_ROUNDS):
            doubts = np.linalg.inv(gram / within + np.diag(1 / self._each(variances)))
            effects = doubts @ moments / within
            squares = np.bincount(self._kinds, effects**2 + np.diag(doubts))
            variances = (squares + _BORROWED_LEVELS * _USUAL_EFFECT) / (
                np.bincount(self._kinds, self._is_named) + _BORROWED_LEVELS
            )
        return effects, doubts.astype(float)

    def _own_variance(self, levels: Indices) -> float:
        """Of one particular's further effects: what its cells differ by, beyond chance."""
        _, cells = np.unique(self._of * len(self._kinds) + levels, return_inverse=True)
        sizes, counts = np.bincount(cells), np.bincount(self._of)
        inside = _squares(self._rest, cells)
        noise = (inside + _PRIOR_CASES * self._within) / (len(cells) - len(sizes) + _PRIOR_CASES)
        excess = _squares(self._rest, self._of) - inside - (len(sizes) - len(counts)) * noise
        weight = len(cells) - (sizes[cells] / counts[self._of]).sum()
        borrowed = _BORROWED_LEVELS * _PRIOR_CASES
        return float((max(excess, 0) + borrowed * _USUAL_EFFECT) / (weight + borrowed))


def _squares(values: Floats, groups: Indices) -> float:
    """About each group's mean."""
    means = np.bincount(groups, values) / np.bincount(groups)
    return float(((values - means[groups]) ** 2).sum())
