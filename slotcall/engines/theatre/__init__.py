"""Promise surgeons their times, and choose the next surgery whenever a room comes free.

After Zhang, Xie and Geng, "Dynamic Surgery Assignment of Multiple Operating Rooms with Planned
Surgeon Arrival Times".
"""

from slotcall.engines.theatre.history import Basis, Estimate, History
from slotcall.engines.theatre.lists.rules import ImpossibleList
from slotcall.engines.theatre.moment import Moment, Past
from slotcall.engines.theatre.options import (
    DispatchOptions,
    Method,
    PlanOptions,
    Policy,
    SimulationOptions,
)
from slotcall.engines.theatre.problem import Day, Place, Room, Schedule, Session, Span, Surgery
from slotcall.engines.theatre.result import (
    Advice,
    Candidate,
    Cause,
    Forecast,
    Held,
    ListForecast,
    Move,
    Plan,
    Quantiles,
    Reason,
    Recommendation,
    RoomForecast,
    Simulation,
    SurgeryForecast,
)
from slotcall.engines.theatre.solver import advise, forecast, plan, recommend, simulate, warm_up

__all__ = [
    "Advice",
    "Basis",
    "Candidate",
    "Cause",
    "Day",
    "DispatchOptions",
    "Estimate",
    "Forecast",
    "Held",
    "History",
    "ImpossibleList",
    "ListForecast",
    "Method",
    "Moment",
    "Move",
    "Past",
    "Place",
    "Plan",
    "PlanOptions",
    "Policy",
    "Quantiles",
    "Reason",
    "Recommendation",
    "Room",
    "RoomForecast",
    "Schedule",
    "Session",
    "Simulation",
    "SimulationOptions",
    "Span",
    "Surgery",
    "SurgeryForecast",
    "advise",
    "forecast",
    "plan",
    "recommend",
    "simulate",
    "warm_up",
]
