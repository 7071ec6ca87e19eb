"""Patients who are alike can take each other's times, so give them out to move people least."""

from collections import defaultdict

import numpy as np
from scipy.optimize import linear_sum_assignment

from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.engines.clinic_day.layout import Floats, Ints
from slotcall.engines.clinic_day.problem import ClinicProblem, Patient

# Far above any one move's squared minutes: a patient who keeps their time need not be told.
_FOR_ANY_MOVE = 10.0 * MINUTES_PER_DAY**2


def with_fewest_moves(problem: ClinicProblem, arrivals: dict[str, int]) -> dict[str, int]:
    """The same schedule. Only those with the same risk swap, so no swap can sort people by it."""
    alike: dict[object, list[Patient]] = defaultdict(list)
    for patient, chance in zip(problem.patients, problem.no_show_chances(), strict=True):
        alike[patient.pathway, patient.surgeon, chance].append(patient)
    given = dict(arrivals)
    for patients in alike.values():
        if any(each.present_minute is not None for each in patients):
            times = np.array([arrivals[each.id] for each in patients])
            _, chosen = linear_sum_assignment([_costs(problem, each, times) for each in patients])
            given |= zip((each.id for each in patients), times[chosen].tolist(), strict=True)
    return given


def _costs(problem: ClinicProblem, patient: Patient, times: Ints) -> Floats:
    first, last = problem.window(patient)
    moves = times * 0 if patient.present_minute is None else times - patient.present_minute
    allowed = (first <= times) & (times <= (np.inf if last is None else last))
    return np.where(allowed, _FOR_ANY_MOVE * (moves != 0) + moves**2.0, np.inf)
