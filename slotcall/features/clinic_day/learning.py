"""What a log of past visits says of a clinic's steps and no-shows."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean, median, stdev

from slotcall.common.errors import validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.store.db import Json
from slotcall.features.clinic_day.models import Clinic
from slotcall.features.clinic_day.schemas import ClinicChange

LEAST_LENGTHS, LEAST_VISITS = 10, 50
"""For a step's length, and for a no-show rate."""
MOST_TIMES_USUAL = 6
"""A step that took longer than this many times the median was most likely never clocked out."""
MOST_CHANCE = 0.99

Turn = tuple[str, int]
"""A resource, and how often the visit has been to it before."""


@dataclass
class PastVisit:
    pathway: str
    missed: bool
    steps: list[tuple[str, float]] = field(default_factory=list)
    """Each resource and its minutes, in order."""


class Lessons:
    """The clinic as the log would leave it. What the log has too little of is left as it is."""

    def __init__(self, clinic: Clinic, visits: Iterable[PastVisit], *, has_no_shows: bool) -> None:
        self.changes: list[str] = []
        self.notes: list[str] = []
        self._clinic, self._resources = clinic, dict(clinic.resources)
        self._pathways, self._chances = dict(clinic.pathways), dict(clinic.no_show_chances)
        self._chance = clinic.no_show_chance
        by_pathway: dict[str, list[PastVisit]] = defaultdict(list)
        for visit in visits:
            by_pathway[visit.pathway].append(visit)
        for name, own in sorted(by_pathway.items()):
            self._learn_steps(name, [each for each in own if not each.missed])
        if has_no_shows:
            self._learn_no_shows(by_pathway)
        else:
            self.notes.append("The log has no missed visits, so no-show rates stay as they are.")

    def as_change(self) -> ClinicChange:
        return validated(
            ClinicChange,
            resources=self._resources,
            pathways=self._pathways,
            no_show_chance=self._chance,
            no_show_chances=self._chances,
        )

    def _learn_steps(self, name: str, visits: list[PastVisit]) -> None:
        lengths, places = defaultdict[Turn, list[float]](list), defaultdict[Turn, list[int]](list)
        for visit in visits:
            for place, turn in enumerate(_turns(resource for resource, _ in visit.steps)):
                lengths[turn].append(visit.steps[place][1])
                places[turn].append(place)
        steps = self._clinic.pathways.get(name)
        if steps is None:
            timed = sum(bool(each.steps) for each in visits)
            usual = (t for t, own in lengths.items() if len(own) >= max(LEAST_LENGTHS, timed / 2))
            in_order = sorted(usual, key=lambda turn: fmean(places[turn]))
            steps = [{"resource": resource} for resource, _ in in_order]
        turns = _turns(step["resource"] for step in steps)
        if not steps:
            self.notes.append(f"{name} is not added: the log times too few of its visits.")
            return
        for turn in sorted(lengths.keys() - turns):
            self.notes.append(
                f"{_called(name, turn)}: not a step of the pathway, so its "
                f"{len(lengths[turn]):,} lengths are not used."
            )
        self._pathways[name] = [
            step | self._length(_called(name, turn), step, lengths[turn])
            for step, turn in zip(steps, turns, strict=True)
        ]
        for resource in (each for each, _ in turns if each not in self._resources):
            self._resources[resource] = 1
            self.changes.append(
                f"Add the resource {resource}. Say afterwards if there are several."
            )

    def _length(self, called: str, step: Json, found: list[float]) -> Json:
        most = min(MOST_TIMES_USUAL * median(found or [0]), MINUTES_PER_DAY)
        sound = [each for each in found if each <= most]
        if odd := len(found) - len(sound):
            self.notes.append(
                f"{called}: {odd:,} left out as errors, for being over {most:g} minutes."
            )
        if len(sound) < LEAST_LENGTHS and "mean_minutes" in step:
            self.notes.append(f"{called}: left as it is, as the log has only {len(sound)} lengths.")
            return {}
        new = {
            "mean_minutes": max(0.1, round(fmean(sound), 1)),
            "sd_minutes": round(stdev(sound), 1),
        }
        if step | new != step:
            was = f", where it was {_in_words(step)}" if "mean_minutes" in step else ""
            self.changes.append(f"{called}: {_in_words(new)}, from {len(sound):,} visits{was}.")
        return new

    def _learn_no_shows(self, by_pathway: dict[str, list[PastVisit]]) -> None:
        everyone = [visit for own in by_pathway.values() for visit in own]
        if len(everyone) < LEAST_VISITS:
            self.notes.append(f"No-show rates stay as they are: they need {LEAST_VISITS} visits.")
            return
        self._chance = self._rate("The whole clinic", everyone, self._chance)
        for name, own in sorted(by_pathway.items()):
            if name in self._pathways and len(own) >= LEAST_VISITS:
                was = self._chances.get(name, self._clinic.no_show_chance)
                self._chances[name] = self._rate(name, own, was)

    def _rate(self, called: str, visits: list[PastVisit], was: float) -> float:
        rate = min(round(fmean(each.missed for each in visits), 3), MOST_CHANCE)
        if rate != was:
            missed = f"{rate:.1%} of {len(visits):,} visits were missed"
            self.changes.append(f"{called}: {missed}, where it was {was:.1%}.")
        return rate


def _turns(resources: Iterable[str]) -> list[Turn]:
    seen, turns = Counter[str](), []
    for each in resources:
        turns.append((each, seen[each]))
        seen[each] += 1
    return turns


def _called(pathway: str, turn: Turn) -> str:
    return f"{pathway}, {turn[0]}{' again' * bool(turn[1])}"


def _in_words(step: Json) -> str:
    return f"{step['mean_minutes']:g} ± {step['sd_minutes']:g} minutes"
