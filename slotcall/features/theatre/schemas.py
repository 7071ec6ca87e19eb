from datetime import datetime
from typing import Annotated

from pydantic import Field

from slotcall.common.fields import (
    MINUTES_PER_DAY,
    UNCHANGED,
    WHOLE,
    Id,
    Input,
    Instant,
    Line,
    Output,
    Period,
    WallTime,
)
from slotcall.common.name_lists import FROM_ONE_BOX
from slotcall.core.departments.schemas import SurgeonOut, ZoneName
from slotcall.engines import theatre as engine
from slotcall.engines.theatre.problem import MOST_ROOMS
from slotcall.features.theatre.models import SurgeryStatus

MOST_CASES_AT_ONCE = 10_000

Cost = Annotated[float, Field(ge=0, le=1000, description="A minute; an idle room's costs 1.")]
Turnover = Annotated[int, Field(ge=0, le=240), WHOLE]
Mean = Annotated[float, Field(ge=1, le=MINUTES_PER_DAY)]
Spread = Annotated[float, Field(ge=0, le=MINUTES_PER_DAY)]
RoomIds = Annotated[list[Id], Field(max_length=MOST_ROOMS, description="With none, any room.")]


class CaseIn(Input):
    specialty: Line
    procedure: Line
    minutes: float = Field(allow_inf_nan=False, description="An impossible one is kept, not used.")
    reference: Line | None = Field(None, description="A case with a known one is skipped.")


class CasesIn(Input):
    cases: list[CaseIn] = Field(max_length=MOST_CASES_AT_ONCE)


class CasesAdded(Output):
    added: int


class DaySettings(Input):
    name: Line = "Theatres"
    department_id: Id | None = Field(None, description="Whose closures and holidays it follows.")
    turnover_minutes: Turnover = 15
    overtime_cost: Cost = 1.5
    senior_cost: Cost = 2.5
    middle_cost: Cost = 1.5
    junior_cost: Cost = 0.5
    policy: engine.Policy = engine.Policy.MPLA


class DayIn(DaySettings, Period):
    timezone: ZoneName
    rooms: list[Line] = Field(min_length=1, max_length=MOST_ROOMS)


class DayChange(DaySettings):
    """A field that is left out keeps its value."""

    start: Instant = UNCHANGED
    end: Instant = UNCHANGED


class RoomIn(Input):
    name: Line


class RoomChange(Input):
    closes_at: Instant | None = Field(description="Nothing starts in it from then. Null opens it.")


class RoomOut(Output):
    id: int
    name: str
    closes_at: datetime | None


class SurgeryIn(Input):
    patient_id: Id
    surgeon_id: Id
    procedure: Line
    mean_minutes: Mean | None = Field(None, description="Default: learned from the case history.")
    sd_minutes: Spread | None = Field(None, description="Default: a third of the mean.")
    room_ids: RoomIds = Field(default_factory=list)
    emergency: bool = Field(False, description="It goes into the next room that can take it.")


class SurgeryChange(Input):
    surgeon_id: Id = UNCHANGED
    procedure: Line = UNCHANGED
    mean_minutes: Mean | None = UNCHANGED
    sd_minutes: Spread | None = UNCHANGED
    room_ids: RoomIds = UNCHANGED
    emergency: bool = UNCHANGED
    surgeon_ready_at: Instant | None = UNCHANGED


class SurgeryOut(Output):
    id: int
    day_id: int
    patient_id: int
    surgeon_id: int
    procedure: str
    mean_minutes: float
    sd_minutes: float
    learned: bool
    room_ids: list[int]
    emergency: bool
    status: SurgeryStatus
    displaced: bool = Field(description="It was cancelled because its surgeon retired.")
    promised_at: datetime | None
    surgeon_ready_at: datetime | None
    room_id: int | None
    started_at: datetime | None
    ended_at: datetime | None


class DayOut(Output):
    id: int
    name: str
    timezone: str
    start: datetime
    end: datetime
    department_id: int | None
    turnover_minutes: int
    overtime_cost: float
    senior_cost: float
    middle_cost: float
    junior_cost: float
    policy: engine.Policy
    version: int = Field(description="Rises with every change to the day.")
    published_at: datetime | None
    rooms: list[RoomOut]
    surgeries: list[SurgeryOut]


class PlanIn(Input):
    method: engine.Method = engine.Method.JOINT
    round_to: Annotated[int, Field(ge=1, le=60), WHOLE] = Field(5, description="Minutes.")
    time_limit: float = Field(5, gt=0, le=120, description="Seconds.")
    seed: Annotated[int, Field(ge=0, lt=2**31), WHOLE] = 0


class SendIn(Input):
    room_id: Id


class Choice(Input):
    surgery_id: Id


class TapIn(Input):
    at: Instant | None = Field(None, description="Default: now.")


class UndoIn(Input):
    status: SurgeryStatus = Field(description="The one to undo, so that a repeat does no more.")


class Correction(Input):
    room_id: Id = UNCHANGED
    started_at: Instant = UNCHANGED
    ended_at: Instant = UNCHANGED


class TypedTimes(Input):
    started_at: WallTime | None = None
    ended_at: WallTime | None = None
    surgeon_ready_at: WallTime | None = None
    closes_at: WallTime | None = None


class TypedRooms(Input):
    rooms: Annotated[list[str], FROM_ONE_BOX]


class TypedZone(Input):
    timezone: ZoneName


class SurgeonChanged(SurgeonOut):
    handed_over: list[SurgeryOut]
    displaced: list[SurgeryOut]
