"""How to plan, dispatch and simulate."""

from collections.abc import Callable
from enum import StrEnum
from typing import Annotated

from pydantic import Field

from slotcall.common.fields import Input

Progress = Callable[[float], None]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**31)]
Scenarios = Annotated[int, Field(strict=True, ge=16, le=16_384)]
MayMove = Annotated[bool, Field(description="Whether the lists policy may depart from the plan.")]


class Method(StrEnum):
    JOINT = "joint"
    ASB = "asb"
    LISTS = "lists"


class Policy(StrEnum):
    STATIC = "static"
    FCFS = "fcfs"
    OPLA = "opla"
    MPLA = "mpla"
    LISTS = "lists"


class PlanOptions(Input):
    method: Method = Method.JOINT
    round_to: int | None = Field(None, strict=True, ge=1, le=60, description="Minutes.")
    time_limit: float = Field(5, strict=True, gt=0, allow_inf_nan=False, description="Seconds.")
    seed: Seed = 0


class DispatchOptions(Input):
    policy: Policy = Policy.MPLA
    scenarios: Scenarios = 1024
    may_move: MayMove = True
    seed: Seed = 0


class SimulationOptions(Input):
    policy: Policy = Policy.MPLA
    days: int = Field(1000, strict=True, ge=2, le=1_000_000)
    scenarios: Scenarios = Field(256, description="For each look ahead.")
    may_move: MayMove = True
    bound: bool = Field(False, description="Also find the perfect-information lower bound.")
    seed: Seed = 0
