"""Keep a patient's own chance of not coming from deciding their time.

A search that knows who is likely to stay away books them into the crowded places, and they wait
longest when they do come (Samorani et al., "Overbooked and Overlooked").
"""

import math
from hashlib import sha256

from slotcall.engines.clinic_day.problem import ClinicProblem, Patient


def risks_differ(problem: ClinicProblem) -> bool:
    return len(set(problem.no_show_chances())) > 1


def pooled(problem: ClinicProblem) -> ClinicProblem:
    """The same day, with the patients' mean chance in place of their own."""
    if not risks_differ(problem):
        return problem
    # An exact sum, so that not even its rounding tells who has which chance.
    chance = math.fsum(problem.no_show_chances()) / len(problem.patients)
    return _with_each(problem, no_show_chance=chance)


def by_lot(problem: ClinicProblem, seed: int) -> ClinicProblem:
    """The same day, relisted by lot if risks differ.

    The list may be in order of risk, and those low on it lose ties and tend to get later times.
    """

    def ticket(patient: Patient) -> bytes:
        return sha256(f"{seed} {patient.id}".encode()).digest()

    if not risks_differ(problem):
        return problem
    return problem.model_copy(update={"patients": tuple(sorted(problem.patients, key=ticket))})


def blinded(problem: ClinicProblem, seed: int) -> ClinicProblem:
    """All that a search may know. Present times go too, as they may have been given by risk."""
    if not risks_differ(problem):
        return problem
    return _with_each(pooled(by_lot(problem, seed)), present_minute=None)


def _with_each(problem: ClinicProblem, **fields: float | None) -> ClinicProblem:
    patients = tuple(patient.model_copy(update=fields) for patient in problem.patients)
    return problem.model_copy(update={"patients": patients})
