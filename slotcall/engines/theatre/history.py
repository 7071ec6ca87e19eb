"""Learn log-normal durations from past cases.

The work is on logarithms of minutes. A procedure's own cases are blended with what its specialty
suggests, and a specialty with all cases, each in proportion to how much it knows. Where the
history has the surgeon, the approach or the anaesthetic, `particulars` refines that.
"""

import math
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum
from functools import lru_cache
from statistics import NormalDist, fmean, median, median_low
from typing import TYPE_CHECKING, NamedTuple

from slotcall.common.fields import MINUTES_PER_DAY

if TYPE_CHECKING:
    from slotcall.engines.theatre.particulars import Particulars

PARTICULARS = "surgeon", "approach", "anaesthetic"
Case = tuple[str, str, float] | tuple[str, str, float, str | None, str | None, str | None]
"""A specialty, a procedure and minutes; and perhaps each of the particulars."""

_Z_90 = NormalDist().inv_cdf(0.9)
_MAD_TO_SD = 1.4826
_OUTLIER_SDS = 4
_NEVER_OUTLIER = math.log(3)
"""A case within three times the usual length is believed, however alike the others are."""
_PRIOR_CASES = 6
"""How many cases a borrowed variance is worth."""
_PRIOR_PROCEDURES = 3
"""How many procedures a borrowed spread between procedures is worth."""


class Basis(StrEnum):
    PROCEDURE = "procedure"
    SPECIALTY = "specialty"
    ALL_CASES = "all_cases"


@dataclass(frozen=True)
class Estimate:
    mean_minutes: float
    sd_minutes: float
    low_minutes: float
    high_minutes: float
    """Four cases in five should fall between `low_minutes` and this."""
    cases_used: int
    cases_left_out: int
    """The procedure's own cases that look like recording errors."""
    basis: Basis
    """The narrowest group that had cases."""
    refined_by: tuple[str, ...] = ()
    """Those of the given surgeon, approach and anaesthetic that the specialty has cases with."""


class _Sample(NamedTuple):
    cases: int
    mean: float
    squares: float
    believed: tuple[float, float] = (0, 0)


class _Prior(NamedTuple):
    """What to expect of an unseen procedure: its centre, and the variances of it and around it."""

    centre: float
    between: float
    within: float


_TYPICAL = _Prior(centre=math.nan, between=0.5**2, within=0.35**2)


class History:
    """Past cases. In their names, capitals and spacing do not matter."""

    def __init__(self, cases: Iterable[Case]) -> None:
        self._cases: dict[str, list[tuple[str, float, tuple[str, ...]]]] = defaultdict(list)
        self._known: set[tuple[str, int, str]] = set()
        self._refinements: dict[tuple[str, tuple[int, ...]], Particulars] = {}
        self._recorded: dict[tuple[str, str], int] = defaultdict(int)
        logs: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
        for specialty, procedure, minutes, *given in cases:
            self._recorded[_key(specialty), _key(procedure)] += 1
            if 1 <= minutes <= MINUTES_PER_DAY:
                logs[_key(specialty)][_key(procedure)].append(math.log(minutes))
                levels = tuple(_key(each or "") for each in given or [None] * len(PARTICULARS))
                self._cases[_key(specialty)].append((_key(procedure), math.log(minutes), levels))
                self._known.update(
                    (_key(specialty), *each) for each in enumerate(levels) if each[1]
                )
        self._samples = {name: _believed(procedures) for name, procedures in logs.items()}
        everything = [sample for each in self._samples.values() for sample in each.values()]
        self._overall = _prior(everything, _TYPICAL) if everything else None
        self._priors = {
            name: _prior(list(samples.values()), self._overall)
            for name, samples in self._samples.items()
            if self._overall
        }

    def estimate(
        self,
        specialty: str,
        procedure: str,
        surgeon: str | None = None,
        approach: str | None = None,
        anaesthetic: str | None = None,
    ) -> Estimate | None:
        """The next case's duration, or None if the history has no usable case at all."""
        specialty, procedure = _key(specialty), _key(procedure)
        prior = self._priors.get(specialty, self._overall)
        if prior is None:
            return None
        own = self._samples.get(specialty, {}).get(procedure, _Sample(0, 0, 0))
        within = (own.squares + _PRIOR_CASES * prior.within) / (
            max(own.cases - 1, 0) + _PRIOR_CASES
        )
        doubt = 1 / (own.cases / within + 1 / prior.between)
        centre = doubt * (own.cases * own.mean / within + prior.centre / prior.between)
        variance = within + doubt
        levels = enumerate(_key(each or "") for each in (surgeon, approach, anaesthetic))
        if used := {kind: each for kind, each in levels if (specialty, kind, each) in self._known}:
            refinement = self._refinement(specialty, tuple(used))
            asked = procedure, tuple(used.values())
            centre, variance = refinement.predict(*asked, prior.centre, prior.between)
        mean = min(math.exp(centre + variance / 2), MINUTES_PER_DAY)
        borrowed = Basis.SPECIALTY if specialty in self._priors else Basis.ALL_CASES
        return Estimate(
            mean_minutes=mean,
            sd_minutes=min(mean * math.sqrt(math.expm1(variance)), MINUTES_PER_DAY),
            low_minutes=math.exp(centre - _Z_90 * math.sqrt(variance)),
            high_minutes=math.exp(centre + _Z_90 * math.sqrt(variance)),
            cases_used=own.cases,
            cases_left_out=self._recorded.get((specialty, procedure), 0) - own.cases,
            basis=Basis.PROCEDURE if own.cases else borrowed,
            refined_by=tuple(PARTICULARS[kind] for kind in used),
        )

    def _refinement(self, specialty: str, kinds: tuple[int, ...]) -> "Particulars":
        """Each set of particulars is fitted apart, so one that is left out counts as noise."""
        from slotcall.engines.theatre import particulars  # NumPy loads on first use.

        if (specialty, kinds) not in self._refinements:
            samples = self._samples[specialty]
            cases = [
                particulars.Case(name, log, tuple(levels[kind] for kind in kinds))
                for name, log, levels in self._cases[specialty]
                if name in samples and samples[name].believed[0] <= log <= samples[name].believed[1]
            ]
            within = self._priors[specialty].within
            self._refinements[specialty, kinds] = particulars.Particulars(cases, within)
        return self._refinements[specialty, kinds]


@lru_cache(maxsize=4096)
def _key(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def _believed(procedures: dict[str, list[float]]) -> dict[str, _Sample]:
    """Leave out far-off cases. One or two cannot vouch for each other, so the specialty judges."""
    specialty = _usual_range([median_low(logs) for logs in procedures.values()], math.log(10))
    samples = {}
    for name, logs in procedures.items():
        low, high = _usual_range(logs, _NEVER_OUTLIER) if len(logs) > 2 else specialty
        if kept := [log for log in logs if low <= log <= high]:
            mean = fmean(kept)
            squares = sum((log - mean) ** 2 for log in kept)
            samples[name] = _Sample(len(kept), mean, squares, (low, high))
    return samples


def _usual_range(logs: Sequence[float], least_reach: float) -> tuple[float, float]:
    middle = median_low(logs)
    reach = max(_OUTLIER_SDS * _MAD_TO_SD * median(abs(log - middle) for log in logs), least_reach)
    return middle - reach, middle + reach


def _prior(samples: Sequence[_Sample], wider: _Prior) -> _Prior:
    """Moment estimates over a group's procedures, leaning on a wider group while they are few."""
    # A common procedure counts for no more than 30 cases, as rare ones are what borrow from this.
    weights = [min(sample.cases - 1, 30) for sample in samples]
    squares = sum(w * s.squares / (s.cases - 1) for w, s in zip(weights, samples, strict=True) if w)
    within = (squares + _PRIOR_CASES * wider.within) / (sum(weights) + _PRIOR_CASES)
    centre = fmean([sample.mean for sample in samples] + [wider.centre] * (wider is not _TYPICAL))
    spread = sum((sample.mean - centre) ** 2 - within / sample.cases for sample in samples)
    between = (max(spread, 0) + _PRIOR_PROCEDURES * wider.between) / (
        len(samples) - 1 + _PRIOR_PROCEDURES
    )
    return _Prior(centre, between, within)
