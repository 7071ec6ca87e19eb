"""Give free slots to the bidders who need them most.

After Zhu, Hou, Wang and Zhou, "An Efficient Outpatient Scheduling Approach".
"""

from slotcall.engines.calls.problem import (
    Aim,
    Bid,
    CallProblem,
    Method,
    Options,
    Place,
    Span,
    Window,
)
from slotcall.engines.calls.result import Assignment, CallResult, Reason, Rivals, Unassigned
from slotcall.engines.calls.solver import solve

__all__ = [
    "Aim",
    "Assignment",
    "Bid",
    "CallProblem",
    "CallResult",
    "Method",
    "Options",
    "Place",
    "Reason",
    "Rivals",
    "Span",
    "Unassigned",
    "Window",
    "solve",
]
