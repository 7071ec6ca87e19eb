"""Set a clinic day's arrival times, trading the patients' waiting against the day's length.

After Saremi, Jula, ElMekkawy and Wang, "Bi-criteria appointment scheduling of patients with
heterogeneous service sequences".
"""

from slotcall.engines.clinic_day.problem import ClinicProblem, Method, Options, Patient, Step
from slotcall.engines.clinic_day.result import (
    ClinicResult,
    Ending,
    Explanation,
    Load,
    Schedule,
    Visit,
)
from slotcall.engines.clinic_day.solver import explain, solve, warm_up

__all__ = [
    "ClinicProblem",
    "ClinicResult",
    "Ending",
    "Explanation",
    "Load",
    "Method",
    "Options",
    "Patient",
    "Schedule",
    "Step",
    "Visit",
    "explain",
    "solve",
    "warm_up",
]
