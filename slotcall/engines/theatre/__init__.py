"""Promise surgeons their times, and choose the next surgery whenever a room comes free.

After Zhang, Xie and Geng, "Dynamic Surgery Assignment of Multiple Operating Rooms with Planned
Surgeon Arrival Times".
"""

from slotcall.engines.theatre.history import Basis, Estimate, History
from slotcall.engines.theatre.moment import Moment
from slotcall.engines.theatre.options import (
    DispatchOptions,
    Method,
    PlanOptions,
    Policy,
    SimulationOptions,
)
from slotcall.engines.theatre.problem import Day, Room, Schedule, Surgery
from slotcall.engines.theatre.result import (
    Candidate,
    Forecast,
    Held,
    Plan,
    Quantiles,
    Reason,
    Recommendation,
    RoomForecast,
    Simulation,
    SurgeryForecast,
)
from slotcall.engines.theatre.solver import forecast, plan, recommend, simulate, warm_up

__all__ = [
    "Basis",
    "Candidate",
    "Day",
    "DispatchOptions",
    "Estimate",
    "Forecast",
    "Held",
    "History",
    "Method",
    "Moment",
    "Plan",
    "PlanOptions",
    "Policy",
    "Quantiles",
    "Reason",
    "Recommendation",
    "Room",
    "RoomForecast",
    "Schedule",
    "Simulation",
    "SimulationOptions",
    "Surgery",
    "SurgeryForecast",
    "forecast",
    "plan",
    "recommend",
    "simulate",
    "warm_up",
]
