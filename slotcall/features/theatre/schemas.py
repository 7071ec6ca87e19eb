from datetime import date, datetime
from enum import StrEnum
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
    Paragraphs,
    Period,
    WallTime,
)
from slotcall.common.name_lists import FROM_ONE_BOX
from slotcall.core.departments.schemas import SurgeonOut, ZoneName
from slotcall.engines import theatre as engine
from slotcall.engines.theatre.problem import MOST_BEDS, MOST_EQUIPMENT, MOST_ROOMS, MOST_UNITS
from slotcall.features.theatre.models import USUAL_CLASSES, SurgeryStatus

MOST_CASES_AT_ONCE = 10_000

Cost = Annotated[float, Field(ge=0, le=1000, description="A minute; an idle room's costs 1.")]
Turnover = Annotated[int, Field(ge=0, le=240), WHOLE]
Mean = Annotated[float, Field(ge=1, le=MINUTES_PER_DAY)]
Spread = Annotated[float, Field(ge=0, le=MINUTES_PER_DAY)]
RoomIds = Annotated[list[Id], Field(max_length=MOST_ROOMS, description="With none, any room.")]
Recovery = Annotated[int, Field(ge=0, le=MINUTES_PER_DAY), WHOLE]
Units = Annotated[int, Field(ge=1, le=MOST_UNITS), WHOLE]
Within = Annotated[int, Field(ge=1, le=7 * MINUTES_PER_DAY), WHOLE]
Needs = Annotated[list[Line], Field(max_length=MOST_EQUIPMENT, description="Of the day's.")]
Position = Annotated[int, Field(ge=0, le=1_000_000), WHOLE]


class CaseIn(Input):
    specialty: Line
    procedure: Line
    minutes: float = Field(allow_inf_nan=False, description="An impossible one is kept, not used.")
    surgeon: Line | None = Field(None, description="Their name.")
    approach: Line | None = None
    anaesthetic: Line | None = None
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
    patient_cost: Cost = 0.5
    policy: engine.Policy = Field(
        engine.Policy.MPLA,
        description="A day with lists is run by `lists`, and `static` only stops its moves.",
    )
    equipment: dict[Line, Units] = Field({}, max_length=MOST_EQUIPMENT, description="How many.")
    recovery_beds: Annotated[int, Field(ge=1, le=MOST_BEDS), WHOLE] | None = Field(
        None, description="Null if there are always enough."
    )
    recovery_minutes: Recovery = 60
    emergency_classes: dict[Line, Within] = Field(
        USUAL_CLASSES, max_length=20, description="The minutes within which each must start."
    )
    tell_patients: bool = Field(True, description="Publishing tells them when to come.")
    arrive_minutes: Annotated[int, Field(ge=0, le=720), WHOLE] = Field(
        90, description="How long before their surgery."
    )
    location: Line | None = Field(None, description="Where to come. Default: the department's.")
    phone: Line | None = Field(None, description="For patients. Default: the department's.")
    instructions: Paragraphs | None = Field(None, description="They go by email and text too.")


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
    """A field that is left out keeps its value."""

    opens_at: Instant | None = Field(None, description="Null is the start of the day.")
    closes_at: Instant | None = Field(None, description="Nothing starts from then. Null opens it.")


class RoomOut(Output):
    id: int
    name: str
    opens_at: datetime | None
    closes_at: datetime | None


class SessionIn(Period):
    """A room's time that belongs to a surgeon."""

    surgeon_id: Id
    room_id: Id


class SessionOut(Output):
    id: int
    surgeon_id: int
    room_id: int
    start: datetime
    end: datetime


class SurgeryTerms(Input):
    approach: Line | None = None
    anaesthetic: Line | None = None
    note: Line | None = Field(None, description="For staff and the printed list.")
    room_ids: RoomIds = Field(default_factory=list)
    equipment: Needs = Field(default_factory=list)
    recovery_minutes: Recovery | None = Field(None, description="Default: the day's.")
    place: engine.Place | None = Field(None, description="On its surgeon's list.")
    fixed_at: Instant | None = Field(None, description="It must start then.")
    listed_room_id: Id | None = Field(None, description="A plan keeps it; the desk may move it.")
    listed_order: Position | None = Field(None, description="In its listed room, or else its list.")
    listed_at: Instant | None = Field(None, description="A plan keeps it, if it can be kept.")
    emergency: bool = Field(False, description="With no class, it takes the next room that suits.")
    emergency_class: Line | None = Field(None, description="One of the day's. It sets `emergency`.")


class SurgeryIn(SurgeryTerms):
    patient_id: Id
    surgeon_id: Id
    procedure: Line
    mean_minutes: Mean | None = Field(None, description="Default: learned from the case history.")
    sd_minutes: Spread | None = Field(None, description="Default: a third of the mean.")


class SurgeryChange(SurgeryTerms):
    """A field that is left out keeps its value."""

    surgeon_id: Id = UNCHANGED
    procedure: Line = UNCHANGED
    mean_minutes: Mean | None = UNCHANGED
    sd_minutes: Spread | None = UNCHANGED
    surgeon_ready_at: Instant | None = UNCHANGED


class MoveIn(Input):
    day_id: Id | None = Field(description="With null, it is listed as needing a new date.")


class SurgeryOut(Output):
    id: int
    day_id: int
    patient_id: int
    surgeon_id: int
    procedure: str
    mean_minutes: float
    sd_minutes: float
    learned: bool
    approach: str | None
    anaesthetic: str | None
    note: str | None
    room_ids: list[int]
    equipment: list[str]
    recovery_minutes: int | None
    place: engine.Place | None
    fixed_at: datetime | None
    listed_room_id: int | None
    listed_order: int | None
    listed_at: datetime | None
    emergency: bool
    emergency_class: str | None
    start_by: datetime | None
    status: SurgeryStatus
    displaced: bool = Field(description="It was cancelled, and needs a new date.")
    moved_to: date | None = Field(description="It was cancelled here, and listed on that date.")
    promised_at: datetime | None
    planned_room_id: int | None
    arrives_at: datetime | None = Field(description="On one of a patient's surgeries of the day.")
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
    patient_cost: float
    policy: engine.Policy
    equipment: dict[str, int]
    recovery_beds: int | None
    recovery_minutes: int
    emergency_classes: dict[str, int]
    tell_patients: bool
    arrive_minutes: int
    location: str | None
    phone: str | None
    instructions: str | None
    version: int = Field(description="Rises with every change to the day.")
    published_at: datetime | None
    rooms: list[RoomOut]
    sessions: list[SessionOut]
    surgeries: list[SurgeryOut]


class Keep(StrEnum):
    """How much of the list as it was written, and as it was promised, a plan keeps."""

    TIMES = "times"
    ORDER = "order"
    ROOMS = "rooms"
    NOTHING = "nothing"


class PlanIn(Input):
    method: engine.Method = Field(
        engine.Method.JOINT, description="A day with lists is always planned by `lists`."
    )
    keep: Keep = Field(Keep.TIMES, description="Each also keeps those after it.")
    round_to: Annotated[int, Field(ge=1, le=60), WHOLE] = Field(5, description="Minutes.")
    time_limit: float = Field(10, gt=0, le=120, description="Seconds.")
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
    fixed_at: WallTime | None = None
    listed_at: WallTime | None = None
    opens_at: WallTime | None = None
    closes_at: WallTime | None = None


class TypedSession(Input):
    start: WallTime
    end: WallTime


class WallScreenIn(Input):
    name: Line
    shows_names: bool = False


class TypedRooms(Input):
    rooms: Annotated[list[str], FROM_ONE_BOX]


class TypedZone(Input):
    timezone: ZoneName


class SurgeonChanged(SurgeonOut):
    handed_over: list[SurgeryOut]
    displaced: list[SurgeryOut]
