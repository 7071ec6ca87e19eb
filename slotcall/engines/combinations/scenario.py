"""What a simulation starts from. These models are also the format of a scenario file."""

from enum import StrEnum
from typing import Annotated, Self

from pydantic import Field, model_validator

from slotcall.common.fields import MINUTES_PER_DAY, Input, Line, Minutes, slots_needed
from slotcall.engines.combinations.rules import (
    EVERYONE,
    MOST_GROUPS,
    Gaps,
    Group,
    Mrc,
    Number,
    Rules,
    Whole,
    each_named_once,
)

MOST_DEPARTMENTS = 20
MOST_SLOTS = 1000

Weight = Annotated[Number, Field(ge=0, le=1_000_000)]
Seed = Annotated[Whole, Field(ge=0, lt=2**31)]
Runs = Annotated[Whole, Field(ge=2, le=10_000)]


class Policy(StrEnum):
    DEFAULT = "default"
    FCFS = "fcfs"
    FCRS = "fcrs"
    EARLIEST = "earliest"
    FCLC = "fclc"
    COOR_LC = "coor-lc"
    COOR_RC = "coor-rc"
    URGENT_FIRST = "urgent-first"

    @property
    def uses_mrc(self) -> bool:
        return self in (Policy.DEFAULT, Policy.COOR_LC, Policy.COOR_RC, Policy.URGENT_FIRST)


class SimulatedGroup(Group):
    slots: Whole = Field(ge=0, le=MOST_SLOTS, description="Allocated to it each day.")
    demand: Weight | None = Field(None, description="Its weight among the department's visits.")
    combination_demand: Weight | None = Field(None, description="The same, within combinations.")

    @property
    def weight(self) -> float:
        return self.slots if self.demand is None else self.demand

    @property
    def combination_weight(self) -> float:
        if self.combination_demand is None:
            return 0 if self.urgent else self.weight
        return self.combination_demand


class SimulatedDepartment(Rules):
    name: Line
    groups: tuple[SimulatedGroup, ...] = Field(
        (SimulatedGroup(**dict(EVERYONE), slots=1),), min_length=1, max_length=MOST_GROUPS
    )
    slots_per_day: Whole = Field(ge=1, le=MOST_SLOTS, description="On all resources together.")
    slot_minutes: Minutes
    resources: Whole = Field(1, ge=1, le=MOST_SLOTS)
    combination_demand: Weight | None = Field(None, description="Its weight within combinations.")
    # A file that leaves it out must mean yes under one policy, and no under the others.
    urgent_first: bool | None = Field(  # type: ignore[assignment]
        None, description="False exempts the department under the policy urgent-first."
    )

    def under(self, policy: Policy) -> Self:
        """With the rules by which a live department would make this policy's offers."""
        urgent_first = policy is Policy.URGENT_FIRST and self.urgent_first is not False
        return self.model_copy(update={"urgent_first": urgent_first})

    @property
    def open_minutes(self) -> int:
        return slots_needed(self.slots_per_day, self.resources) * self.slot_minutes

    @property
    def combination_weight(self) -> float:
        if not any(group.combination_weight for group in self.groups):
            return 0
        return self.slots_per_day if self.combination_demand is None else self.combination_demand

    @model_validator(mode="after")
    def _fits_its_day(self) -> Self:
        allocated = sum(group.slots for group in self.groups)
        if not 0 < allocated <= self.slots_per_day:
            raise ValueError(
                f"{self.name} allocates {allocated} slots; "
                f"allocate from 1 to the {self.slots_per_day} that its day has"
            )
        if self.open_minutes > MINUTES_PER_DAY:
            raise ValueError(f"The slots of {self.name} take more than a day; add resources")
        return self

    @model_validator(mode="after")
    def _has_patients(self) -> Self:
        if not any(group.weight for group in self.groups):
            raise ValueError(f"No group of {self.name} has any demand")
        for group in self.groups:
            if group.combination_weight and not group.weight:
                raise ValueError(f"{group.name} has demand for combinations, but no demand")
        return self


class Scenario(Input):
    departments: tuple[SimulatedDepartment, ...] = Field(min_length=1, max_length=MOST_DEPARTMENTS)
    utilisation: Number = Field(0.985, ge=0.05, le=1.2, description="Visits asked for, per slot.")
    pairs: Number = Field(0.14, ge=0, le=1, description="The share of patients with two visits.")
    triples: Number = Field(0.06, ge=0, le=1, description="The share with three.")
    gaps: Gaps = Gaps()
    days: Whole = Field(280, ge=5, le=700, description="Open days; the last 40% are measured.")

    @model_validator(mode="after")
    def _holds_together(self) -> Self:
        each_named_once("departments", (department.name for department in self.departments))
        if self.pairs + self.triples > 1:
            raise ValueError("The shares of pairs and triples add up to more than 1")
        return self


class Options(Input):
    policy: Policy = Policy.DEFAULT
    mrc: Mrc | None = Field(None, description="Replaces every department's own.")
    runs: Runs = 100
    seed: Seed = 0

    @model_validator(mode="after")
    def _mrc_has_an_effect(self) -> Self:
        if self.mrc is not None and not self.policy.uses_mrc:
            raise ValueError(
                f"{self.policy} has no mrc; use urgent-first, default, coor-lc or coor-rc"
            )
        return self


class TuningOptions(Input):
    rounds: Whole = Field(8, ge=1, le=100, description="Of the search, at 160 runs each.")
    least_ca: Number = Field(0.99, ge=0, le=1, description="The combination rate to aim for.")
    runs: Runs = Field(100, description="For measuring the gain afterwards.")
    seed: Seed = 0
    policy: Policy = Policy.DEFAULT

    @model_validator(mode="after")
    def _is_a_live_policy(self) -> Self:
        if self.policy not in (Policy.URGENT_FIRST, Policy.DEFAULT):
            raise ValueError(f"{self.policy} cannot be tuned; use urgent-first or default")
        return self
