"""The engine's entry points.

Numba and SciPy load on first use, so that the server starts fast. Each entry point first runs
on a tiny day, so that no time limit or `seconds` includes compilation.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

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
from slotcall.engines.theatre.result import Forecast, Plan, Recommendation, Simulation


def plan(day: Day, options: PlanOptions | None = None, progress: Progress | None = None) -> Plan:
    """Promise each surgeon a time."""
    from slotcall.engines.theatre import planner

    _rehearse(planner.plan, PlanOptions(method=Method.ASB))
    return planner.plan(day, options or PlanOptions(), progress)


def recommend(moment: Moment, options: DispatchOptions | None = None) -> Recommendation:
    """Rank the surgeries that could go into a free room. Raises `Invalid` if no room is free."""
    from slotcall.engines.theatre import dispatch

    _rehearse(dispatch.recommend, DispatchOptions(policy=Policy.STATIC))
    return dispatch.recommend(moment, options or DispatchOptions())


def forecast(moment: Moment, options: DispatchOptions | None = None) -> Forecast:
    """Foresee the rest of the day. Every policy but the static one is played as FCFS."""
    from slotcall.engines.theatre import outlook

    _rehearse(outlook.forecast, DispatchOptions())
    return outlook.forecast(moment, options or DispatchOptions())


def simulate(
    schedule: Schedule, options: SimulationOptions | None = None, progress: Progress | None = None
) -> Simulation:
    """Play many days under one policy. A seed gives every policy the same durations."""
    from slotcall.engines.theatre import simulation

    options = options or SimulationOptions()
    brief = SimulationOptions(policy=options.policy, bound=options.bound, days=2)
    _rehearse(simulation.simulate, brief)
    return simulation.simulate(schedule, options, progress)


def warm_up(*, only_desk: bool = False) -> None:
    """Compile or load every kernel, those of the desk first."""
    day = _tiny_day()
    recommend(day)
    forecast(day)
    if not only_desk:
        plan(day, PlanOptions(method=Method.ASB))
        simulate(day, SimulationOptions(days=2, bound=True))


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
