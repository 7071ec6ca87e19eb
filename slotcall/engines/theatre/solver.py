"""The engine's entry points.

Numba and SciPy load on first use, so that the server starts fast. Each entry point first runs
on a tiny day, so that no time limit or `seconds` includes compilation.
"""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from slotcall.common.errors import Invalid
from slotcall.common.fields import Input
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import (
    DispatchOptions,
    Method,
    PlanOptions,
    Policy,
    Progress,
    SimulationOptions,
)
from slotcall.engines.theatre.problem import Day, Schedule
from slotcall.engines.theatre.result import Advice, Forecast, Plan, Recommendation, Simulation

Answer = TypeVar("Answer")


def plan(day: Day, options: PlanOptions | None = None, progress: Progress | None = None) -> Plan:
    """Promise each surgeon a time. Raises `ImpossibleList` if the day's rules contradict."""
    from slotcall.engines.theatre import planner

    options = options or PlanOptions()
    by_lists = _is_by_lists(day, options.method)
    _rehearse(planner.plan, PlanOptions(method=Method.LISTS if by_lists else Method.ASB))
    return planner.plan(day, options, progress)


def recommend(moment: Moment, options: DispatchOptions | None = None) -> Recommendation:
    """Rank the surgeries that could go into a free room. Raises `Invalid` if no room is free."""
    from slotcall.engines.theatre import dispatch

    return _at_desk(dispatch.recommend, moment, options)


def advise(moment: Moment, options: DispatchOptions | None = None) -> Advice:
    """Recommend a surgery for every free room, just as `simulate` does, and foresee the rest."""
    from slotcall.engines.theatre import dispatch

    return _at_desk(dispatch.advise, moment, options)


def forecast(moment: Moment, options: DispatchOptions | None = None) -> Forecast:
    """Foresee the rest of the day. OPLA and MPLA are played as FCFS."""
    from slotcall.engines.theatre import outlook

    return _at_desk(outlook.forecast, moment, options)


def simulate(
    schedule: Schedule, options: SimulationOptions | None = None, progress: Progress | None = None
) -> Simulation:
    """Play many days under one policy. A seed gives every policy the same durations."""
    from slotcall.engines.theatre import simulation

    options = options or SimulationOptions()
    if _is_by_lists(schedule, options.policy) and options.bound:
        raise Invalid("The bound is for the paper's policies, not for lists.", field="bound")
    brief = SimulationOptions(policy=options.policy, bound=options.bound, days=2)
    _rehearse(simulation.simulate, brief)
    return simulation.simulate(schedule, options, progress)


def warm_up(*, only_desk: bool = False) -> None:
    """Compile or load every kernel, those of the desk first."""
    day = _tiny_day()
    advise(day, DispatchOptions(policy=Policy.LISTS))
    advise(day)
    if not only_desk:
        plan(day, PlanOptions(method=Method.LISTS))
        plan(day, PlanOptions(method=Method.ASB))
        simulate(day, SimulationOptions(days=2, bound=True))


def _at_desk(
    work: Callable[[Moment, DispatchOptions], Answer],
    moment: Moment,
    options: DispatchOptions | None,
) -> Answer:
    options = options or DispatchOptions()
    by_lists = _is_by_lists(moment, options.policy)
    _rehearse(work, DispatchOptions(policy=Policy.LISTS if by_lists else Policy.STATIC))
    return work(moment, options)


def _is_by_lists(day: Day, way: Method | Policy) -> bool:
    """No other way is allowed where it would break the day's rules."""
    by_lists = way in (Method.LISTS, Policy.LISTS)
    if not by_lists and (rules := day.list_rules):
        kind = type(way).__name__.lower()
        raise Invalid(
            f"The {way} {kind} would not keep to {', '.join(rules)}. Use the lists {kind}.",
            field=kind,
        )
    return by_lists


@cache
def _rehearse(work: Callable[[Any, Any], object], options: Input) -> None:
    work(_tiny_day(), options)


def _tiny_day() -> Moment:
    surgery = {"mean_minutes": 60, "sd_minutes": 20, "waiting_cost": 1}
    return Moment.model_validate(
        {
            "rooms": 2,
            "session_minutes": 240,
            "overtime_cost": 1,
            "surgeries": [surgery | {"id": name} for name in "ABCD"],
            "arrivals": {"A": 0, "B": 0, "C": 60, "D": 60},
            "now_minute": 0,
            "sent": {"A": "1"},
        }
    )
