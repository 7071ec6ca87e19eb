"""The engine's entry points. Numba and HiGHS load only when needed, so that imports are fast."""

from collections.abc import Callable, Mapping
from functools import cache

from slotcall.common.errors import Invalid, validated
from slotcall.engines.clinic_day.problem import ClinicProblem, Options, Patient, Step, Timetable
from slotcall.engines.clinic_day.result import ClinicResult, Explanation


class WrongPatients(Invalid):
    pass


def solve(
    problem: ClinicProblem,
    options: Options | None = None,
    *,
    progress: Callable[[float], None] | None = None,
    should_stop: Callable[[], bool] | None = None,
) -> ClinicResult:
    """Find the best trade-offs between the patients' mean wait and the day's completion.

    Both callbacks run on the calling thread, up to four times a second. Once `should_stop`
    returns true, the result is the best front so far.
    """
    from slotcall.engines.clinic_day.search import find_front

    warm_up()
    return find_front(problem, options or Options(), progress, should_stop)


def explain(problem: ClinicProblem, arrivals: Mapping[str, int], seed: int = 0) -> Explanation:
    """How any schedule plays out. The seed of a search gives the days behind its figures."""
    import numpy as np

    from slotcall.engines.clinic_day.explanation import explain_schedule
    from slotcall.engines.clinic_day.fairness import by_lot
    from slotcall.engines.clinic_day.layout import build_layout

    timetable = validated(Timetable, arrivals=arrivals, seed=seed)
    problem = by_lot(problem, timetable.seed)
    ids = [patient.id for patient in problem.patients]
    if odd := sorted(timetable.arrivals.keys() ^ set(ids)):
        raise WrongPatients(f"Give one arrival for each patient, and no others; check {odd[0]}.")
    due = np.array([timetable.arrivals[name] for name in ids])
    return explain_schedule(build_layout(problem), due, timetable.seed)


@cache
def warm_up() -> None:
    """Compile every kernel, or load it from the cache."""
    from slotcall.engines.clinic_day.search import find_front

    problem = ClinicProblem(
        block_minutes=5,
        resources={"desk": 1},
        pathways={"visit": (Step(resource="desk", mean_minutes=5, sd_minutes=1),)},
        patients=(Patient(id="Ada", pathway="visit"),),
    )
    find_front(problem, Options(evaluations=10, cores=1))
    explain(problem, {"Ada": 0})
