"""What a clinic day starts from. These models are also the format of a clinic-day file."""

from collections import Counter
from enum import StrEnum
from itertools import pairwise
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from slotcall.common.fields import MINUTES_PER_DAY, Input, Line, Minutes
from slotcall.engines.clinic_day.deadlock import Hold, find_deadlock

MOST_PATIENTS = 1_000
MOST_STEPS = 5_000
MOST_WORK_MINUTES = 7 * MINUTES_PER_DAY


def _not_boolean(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("Use a number")
    return value


_NUMBER = BeforeValidator(_not_boolean)

Whole = Annotated[int, _NUMBER]
Real = Annotated[float, Field(allow_inf_nan=False), _NUMBER]
Minute = Annotated[int, Field(ge=0, le=MINUTES_PER_DAY, description="After opening."), _NUMBER]
Chance = Annotated[float, Field(ge=0, le=0.99, allow_inf_nan=False), _NUMBER]
Seed = Annotated[int, Field(ge=0, lt=2**31), _NUMBER]
Servers = Annotated[int, Field(ge=1, le=MOST_PATIENTS), _NUMBER]


class Step(Input):
    resource: Line
    mean_minutes: Real = Field(ge=0.01, le=MINUTES_PER_DAY)
    sd_minutes: Real = Field(ge=0, le=MINUTES_PER_DAY)
    alternatives: tuple[Line, ...] = Field(
        (), max_length=20, description="Compatible resources, tried in order when it is busy."
    )
    needs_surgeon: bool = Field(False, description="The patient's own surgeon must be there too.")
    blocking: bool = Field(False, description="The patient stays until their next step starts.")

    @property
    def rooms(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((self.resource, *self.alternatives)))


class Patient(Input):
    id: Line
    pathway: Line
    surgeon: Line | None = Field(None, description="A resource.")
    no_show_chance: Chance | None = Field(None, description="In place of the clinic's.")
    earliest_minute: Minute | None = None
    latest_minute: Minute | None = None
    fixed_minute: Minute | None = None
    present_minute: Minute | None = Field(None, description="When they are told to come today.")

    def surgeon_at(self, step: Step) -> str | None:
        return self.surgeon if step.needs_surgeon else None


Pathway = Annotated[tuple[Step, ...], Field(min_length=1, max_length=50)]


class ClinicProblem(Input):
    block_minutes: Minutes
    resources: dict[Line, Servers] = Field(min_length=1, max_length=200)
    pathways: dict[Line, Pathway] = Field(min_length=1, max_length=MOST_PATIENTS)
    patients: tuple[Patient, ...] = Field(min_length=1, max_length=MOST_PATIENTS)
    closing_minute: Minutes | None = Field(
        None, description="Overtime starts; nobody is due later."
    )
    no_show_chance: Chance = 0
    lateness_mean_minutes: Real = Field(0, ge=-240, le=240, description="Negative is early.")
    lateness_sd_minutes: Real = Field(0, ge=0, le=240)

    def steps(self) -> list[tuple[Patient, Step]]:
        """Every step of the day, patient by patient."""
        return [(each, step) for each in self.patients for step in self.pathways[each.pathway]]

    def no_show_chances(self) -> list[float]:
        own = (patient.no_show_chance for patient in self.patients)
        return [self.no_show_chance if chance is None else chance for chance in own]

    def window(self, patient: Patient) -> tuple[int, int | None]:
        """The first and last minute on the block grid at which the patient may be due."""
        first = max(patient.earliest_minute or 0, patient.fixed_minute or 0)
        limits = (patient.latest_minute, patient.fixed_minute, self.closing_minute)
        last = min((limit for limit in limits if limit is not None), default=None)
        first += -first % self.block_minutes
        return first, None if last is None else last - last % self.block_minutes

    @field_validator("resources", "pathways", mode="before")
    @classmethod
    def _names_stay_apart_when_trimmed(cls, named: object) -> object:
        if isinstance(named, dict) and (name := _repeated([str(key).strip() for key in named])):
            raise ValueError(f"{name} is listed twice")
        return named

    @model_validator(mode="after")
    def _names_are_known(self) -> Self:
        for name, steps in self.pathways.items():
            for room in (room for step in steps for room in step.rooms):
                if room not in self.resources:
                    raise ValueError(f"Pathway {name} uses {room}, which is not a resource")
        for patient in self.patients:
            if patient.pathway not in self.pathways:
                raise ValueError(f"{patient.id} follows {patient.pathway}, which is not a pathway")
            if patient.surgeon and patient.surgeon not in self.resources:
                raise ValueError(f"{patient.id}'s surgeon, {patient.surgeon}, is not a resource")
        if repeated := _repeated([patient.id for patient in self.patients]):
            raise ValueError(f"{repeated} is listed twice; give each patient their own id")
        return self

    @model_validator(mode="after")
    def _the_day_is_not_too_large(self) -> Self:
        steps = [step for _, step in self.steps()]
        if len(steps) > MOST_STEPS:
            raise ValueError(f"The patients have {len(steps):,} steps; the most is {MOST_STEPS:,}")
        work = dict.fromkeys(self.resources, 0.0)
        for step in steps:
            servers = sum(self.resources[room] for room in step.rooms)
            for room in step.rooms:
                work[room] += step.mean_minutes / servers
        for name, minutes in work.items():
            if minutes > MOST_WORK_MINUTES:
                raise ValueError(
                    f"{name} has {minutes:,.0f} minutes of work for each server; "
                    f"the most is {MOST_WORK_MINUTES:,}"
                )
        return self

    @model_validator(mode="after")
    def _surgeons_are_named(self) -> Self:
        for patient, step in self.steps():
            if step.needs_surgeon and patient.surgeon is None:
                raise ValueError(f"{patient.id} has no surgeon, and {patient.pathway} needs one")
            if patient.surgeon_at(step) in step.rooms:
                raise ValueError(
                    f"{patient.surgeon} cannot be both {patient.id}'s surgeon and room"
                )
        return self

    @model_validator(mode="after")
    def _limits_can_be_met(self) -> Self:
        for patient in self.patients:
            first, last = self.window(patient)
            if last is not None and first > last:
                limits = patient.model_dump(
                    include={"earliest_minute", "latest_minute", "fixed_minute"}
                ) | {"closing_minute": self.closing_minute}
                given = [f"{name} {value}" for name, value in limits.items() if value is not None]
                raise ValueError(
                    f"No time on the {self.block_minutes}-minute grid meets "
                    f"the limits of {patient.id}: {', '.join(given)}"
                )
        return self

    @model_validator(mode="after")
    def _blocking_cannot_deadlock(self) -> Self:
        holds = [
            Hold(patient.id, step.rooms, following.rooms, patient.surgeon_at(following))
            for patient in self.patients
            for step, following in pairwise(self.pathways[patient.pathway])
            if step.blocking
        ]
        if ring := find_deadlock(holds, self.resources):
            waits = ", ".join(f"in {held} for {wanted}" for held, wanted in pairwise(ring))
            raise ValueError(
                f"Blocking can deadlock, with patients waiting {waits}. "
                "Turn blocking off for one of these steps"
            )
        return self


def _repeated(names: list[str]) -> str | None:
    return next((name for name, count in Counter(names).items() if count > 1), None)


class Method(StrEnum):
    ANNEAL = "anneal"
    MATS = "mats"


class Options(Input):
    method: Method = Method.ANNEAL
    time_limit: Real | None = Field(
        None, gt=0, le=86_400, description="Seconds: 10, or no limit if `evaluations` is given."
    )
    evaluations: Whole | None = Field(
        None, ge=1, le=10**9, description="Of 30 simulated days each."
    )
    stalled_iterations: Whole = Field(200, ge=1, description="In a row, that end `mats`.")
    max_schedules: Whole = Field(20, ge=1, le=100)
    cores: Whole | None = Field(None, ge=1, le=256, description="By default, all.")
    seed: Seed = 0


class Timetable(Input):
    arrivals: dict[str, Annotated[Whole, Field(ge=0, le=10 * MOST_WORK_MINUTES)]]
    seed: Seed
