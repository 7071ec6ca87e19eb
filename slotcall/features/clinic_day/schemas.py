from datetime import datetime, time
from typing import Annotated

from pydantic import Field

from slotcall.common.fields import (
    UNCHANGED,
    WHOLE,
    Id,
    Ids,
    Input,
    Instant,
    Line,
    Minutes,
    Output,
    Period,
    WallTime,
)
from slotcall.common.name_lists import FROM_ONE_BOX
from slotcall.core.departments.schemas import ZoneName
from slotcall.core.jobs.schemas import JobOut
from slotcall.engines import clinic_day as engine
from slotcall.engines.clinic_day.problem import Chance, Pathway, Seed, Servers

Resources = Annotated[dict[Line, Servers], Field(max_length=200, description="Name to servers.")]
Pathways = Annotated[dict[Line, Pathway], Field(max_length=200)]
ExtraServers = dict[Line, Annotated[int, Field(ge=-1000, le=1000), WHOLE]]


class ClinicChange(Input):
    """A field that is left out keeps its value."""

    name: Line = UNCHANGED
    location: Line | None = Field(None, description="Where to come. It appears in emails.")
    phone: Line | None = None
    department_id: Id | None = Field(None, description="Whose calendar its days are in.")
    resource_ids: Ids = Field(
        [], description="That department's, on which it runs. Default: where its patients are."
    )
    booked_with: Line | None = Field(
        None,
        description="One of `resources`, such as Doctor, of which a patient sees only the one that "
        "their appointment is on. Default: one with as many servers as the calendar has.",
    )
    visit_types: dict[Line, Ids] = Field(
        default_factory=dict,
        max_length=200,
        description="Pathway to the department's visit types. Default: the type with its name.",
    )
    no_show_chances: dict[Line, Chance] = Field(
        default_factory=dict, max_length=200, description="By pathway, in place of the clinic's."
    )
    block_minutes: Minutes = Field(10, description="Arrival times are multiples of this.")
    no_show_chance: Chance = 0
    lateness_mean_minutes: float = Field(0, ge=-240, le=240, description="Negative is early.")
    lateness_sd_minutes: float = Field(0, ge=0, le=240)
    resources: Resources = Field(default_factory=dict)
    pathways: Pathways = Field(default_factory=dict)


class ClinicIn(ClinicChange):
    name: Line
    timezone: ZoneName


class ClinicOut(Output):
    id: int
    name: str
    timezone: str
    location: str | None
    phone: str | None
    department_id: int | None
    resource_ids: list[int]
    booked_with: str | None
    visit_types: dict[str, list[int]]
    no_show_chances: dict[str, float]
    block_minutes: int
    no_show_chance: float
    lateness_mean_minutes: float
    lateness_sd_minutes: float
    resources: dict[str, int]
    pathways: dict[str, list[engine.Step]]


class ClinicDayIn(Period):
    """Overtime begins at `end`."""

    clinic_id: Id


class VisitChange(Input):
    """A field that is left out keeps its value."""

    pathway: Line = UNCHANGED
    surgeon: Line | None = Field(None, description="A resource, for steps that need a surgeon.")
    no_show_chance: Chance | None = Field(None, description="In place of the clinic's.")
    earliest_at: Instant | None = None
    latest_at: Instant | None = None
    fixed_at: Instant | None = None
    arrives_at: Instant | None = Field(None, description="When they are due to come.")


class VisitIn(VisitChange):
    patient_id: Id
    pathway: Line


class VisitOut(Output):
    id: int
    day_id: int
    patient_id: int
    pathway: str
    surgeon: str | None
    no_show_chance: float | None
    earliest_at: datetime | None
    latest_at: datetime | None
    fixed_at: datetime | None
    arrives_at: datetime | None
    appointment_id: int | None = Field(description="Its booking in the department's calendar.")


class ClinicDayOut(Output):
    id: int
    clinic_id: int
    start: datetime
    end: datetime
    extra_servers: dict[str, int]
    adopted_at: datetime | None
    from_template: bool
    visits: list[VisitOut]


class SearchIn(Input):
    method: engine.Method = engine.Method.ANNEAL
    time_limit: float = Field(10, gt=0, le=600, description="Seconds.")
    seed: Seed = 0
    extra_servers: ExtraServers | None = Field(
        None, description="Added to the clinic's. Default: those of the adopted schedule."
    )
    spare: dict[Line, Annotated[int, Field(ge=0, le=500), WHOLE]] = Field(
        default_factory=dict,
        max_length=200,
        description="By pathway: leave room for so many more patients, to be booked later. "
        "Adopting replaces any free openings that the day has with these.",
    )


class SearchOut(Output):
    id: int
    day_id: int
    extra_servers: dict[str, int]
    spare: dict[str, int]
    adopted: int | None
    job: JobOut


class ScheduleIn(Input):
    schedule: Annotated[int, Field(ge=1, le=100), WHOLE] = Field(
        description="From 1, along the front."
    )


class TemplateArrival(Output):
    minute: int = Field(description="After opening.")
    pathway: str
    resource_id: int
    visit_type_ids: list[int]
    minutes: int = Field(description="The longest visit that can be booked then.")


class TemplateOut(Output):
    id: int
    clinic_id: int
    weekday: int = Field(description="Monday is 0.")
    opens_at: time
    minutes: int
    resource_ids: list[int]
    arrivals: list[TemplateArrival]
    extra_servers: dict[str, int]


class TypedTimes(Input):
    earliest_at: WallTime | None = None
    latest_at: WallTime | None = None
    fixed_at: WallTime | None = None
    arrives_at: WallTime | None = None


class ResourceRow(Input):
    name: Line
    servers: Servers
    renamed_from: Line | None = None


class ResourceRows(Input):
    resources: list[ResourceRow]


class StepRow(engine.Step):
    place: float = Field(1e6, allow_inf_nan=False)
    alternatives: Annotated[tuple[Line, ...], FROM_ONE_BOX] = Field((), max_length=20)


class StepRows(Input):
    name: Line
    steps: list[StepRow] = Field(min_length=1, max_length=50)
    visit_type_ids: Ids = Field([])
    no_show_chance: Chance | None = None


class WhatIf(Input):
    resource: Line
    change: Annotated[int, Field(ge=-1, le=1)]
