"""Let departments offer the times that they can spare, and combine a patient's visits on one day.

After Vermeulen, Bohte, Elkhuizen, Bakker and La Poutré, "Decentralized Online Scheduling of
Combination-Appointments in Hospitals".
"""

from slotcall.engines.combinations.department_agent import make_offers
from slotcall.engines.combinations.messages import (
    Itinerary,
    Obstacle,
    Offer,
    Proposal,
    Request,
    Slot,
)
from slotcall.engines.combinations.patient_agent import combine
from slotcall.engines.combinations.reference import reference_scenario
from slotcall.engines.combinations.result import SimulationResult, SweepResult, TuningResult
from slotcall.engines.combinations.rules import Gaps, Group, Rules, allocate, may_use, open_days
from slotcall.engines.combinations.scenario import Options, Policy, Scenario, TuningOptions
from slotcall.engines.combinations.simulation import simulate, sweep, tune, warm_up

__all__ = [
    "Gaps",
    "Group",
    "Itinerary",
    "Obstacle",
    "Offer",
    "Options",
    "Policy",
    "Proposal",
    "Request",
    "Rules",
    "Scenario",
    "SimulationResult",
    "Slot",
    "SweepResult",
    "TuningOptions",
    "TuningResult",
    "allocate",
    "combine",
    "make_offers",
    "may_use",
    "open_days",
    "reference_scenario",
    "simulate",
    "sweep",
    "tune",
    "warm_up",
]
