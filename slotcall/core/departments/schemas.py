from datetime import datetime
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field, PlainSerializer

from slotcall.common.addresses import Email
from slotcall.common.fields import (
    UNCHANGED,
    WHOLE,
    Id,
    Ids,
    Input,
    Line,
    Minutes,
    MinutesAfter,
    Output,
    Paragraphs,
    Priority,
)
from slotcall.core.departments.models import USUAL_PRIORITY_NAMES, SurgeonClass


@cache
def zone_names() -> list[str]:
    # "localtime" is whatever this machine is set to, which the next one may not be.
    return sorted(available_timezones() - {"localtime", "Factory"})


def _known_zone(name: str) -> str:
    """Take a zone's name in any case, or its city if only one zone has that."""
    wanted = name.lower().replace(" ", "_")
    named = [zone for zone in zone_names() if zone.lower() == wanted]
    found = named or [zone for zone in zone_names() if zone.lower().endswith(f"/{wanted}")]
    if len(found) != 1:
        raise ValueError(f"{name} is not a known time zone; use a name such as America/Toronto")
    return found[0]


def _told_apart(names: dict[int, str]) -> dict[int, str]:
    if len({name.casefold() for name in names.values()}) < len(names):
        raise ValueError("Two priorities have the same name")
    if any(name.isdigit() for name in names.values()):
        raise ValueError("A name cannot be a bare number, which a file would take for the priority")
    return dict(sorted(names.items()))


PriorityNames = Annotated[
    dict[Priority, Line],
    AfterValidator(_told_apart),
    PlainSerializer(lambda names: {str(each): name for each, name in names.items()}),
]
ZoneName = Annotated[Line, AfterValidator(_known_zone)]
DaysLater = Annotated[int, Field(ge=0, le=366), WHOLE]
MostChanges = Annotated[int, Field(ge=1, le=20), WHOLE]
ReminderHours = Annotated[int, Field(ge=1, le=24 * 31), WHOLE]


class DepartmentIn(Input):
    name: Line
    timezone: ZoneName
    slot_minutes: Minutes
    location: Line | None = Field(None, description="Where to come. It appears in emails.")
    phone: Line | None = Field(None, description="The number that patients should ring.")
    reminder_hours: ReminderHours | None = Field(None, description="Null sends no reminders.")
    keeps_worklist: bool = Field(False, description="List changes for staff to copy elsewhere.")
    writes_back: bool = Field(
        False, description="Send changes by HL7, and tell patients once the master has accepted."
    )
    asks_birth_date: bool = Field(False, description="Before a link opens, if it is on record.")
    change_notice_hours: ReminderHours | None = Field(
        None, description="Patients can change their own time until this long before. Null: never."
    )
    change_days_later: DaysLater = Field(14, description="How much later one such change can be.")
    most_changes: MostChanges = Field(2, description="How often they can, for one appointment.")
    priority_names: PriorityNames = Field(USUAL_PRIORITY_NAMES, validate_default=True)


class DepartmentChange(Input):
    name: Line = UNCHANGED
    timezone: ZoneName = UNCHANGED
    slot_minutes: Minutes = UNCHANGED
    location: Line | None = UNCHANGED
    phone: Line | None = UNCHANGED
    reminder_hours: ReminderHours | None = UNCHANGED
    keeps_worklist: bool = UNCHANGED
    writes_back: bool = UNCHANGED
    asks_birth_date: bool = UNCHANGED
    change_notice_hours: ReminderHours | None = UNCHANGED
    change_days_later: DaysLater = UNCHANGED
    most_changes: MostChanges = UNCHANGED
    priority_names: PriorityNames = UNCHANGED


class DepartmentOut(Output):
    id: int
    name: str
    timezone: str
    slot_minutes: int
    location: str | None
    phone: str | None
    holidays: str | None
    reminder_hours: int | None
    keeps_worklist: bool
    writes_back: bool
    asks_birth_date: bool
    change_notice_hours: int | None
    change_days_later: int
    most_changes: int
    priority_names: dict[int, str]


class Retirement(Input):
    """With patients to come, retiring is refused unless each is handed over or displaced."""

    active: bool = UNCHANGED
    successor_id: Id | None = Field(None, description="Takes over its patients, at the same times.")
    displace: bool = Field(False, description="Cancel for whoever is not handed over.")


class ResourceChange(Retirement):
    name: Line = UNCHANGED


class ResourceIn(Input):
    name: Line
    department_id: Id


class ResourceOut(Output):
    id: int
    department_id: int
    name: str
    active: bool


class VisitTypeIn(Input):
    department_id: Id
    name: Line
    minutes: Minutes = Field(description="The length of a referral that gives none of its own.")
    code: Line | None = Field(None, description="What the hospital's other systems call it.")
    resource_ids: Ids = Field([], description="Those that can do it. With none, all can.")
    after_minutes: MinutesAfter = Field(0, description="The resource is kept free afterwards.")
    instructions: Paragraphs | None = Field(None, description="How the patient should prepare.")
    movable: bool = Field(True, description="Whether calls may move it once it is booked.")
    active: bool = Field(True, description="Whether the console offers it for new referrals.")


class VisitTypeChange(Input):
    name: Line = UNCHANGED
    minutes: Minutes = UNCHANGED
    code: Line | None = UNCHANGED
    resource_ids: Ids = UNCHANGED
    after_minutes: MinutesAfter = UNCHANGED
    instructions: Paragraphs | None = UNCHANGED
    movable: bool = UNCHANGED
    active: bool = UNCHANGED
    tell_patients: bool = Field(True, description="Write to the booked if `instructions` change.")


class VisitTypeOut(Output):
    id: int
    department_id: int
    name: str
    minutes: int
    code: str | None
    resource_ids: list[int]
    after_minutes: int
    instructions: str | None
    movable: bool
    active: bool


class BlockOut(Output):
    resource_id: int
    start: datetime
    end: datetime


Changeover = Annotated[
    int, Field(ge=0, le=240, description="Between two surgeries, if more than the turnover."), WHOLE
]


class SurgeonIn(Input):
    name: Line
    specialty: Line
    surgeon_class: SurgeonClass = SurgeonClass.MIDDLE
    changeover_minutes: Changeover = 0
    email: Email | None = None


class SurgeonChange(Retirement):
    name: Line = UNCHANGED
    specialty: Line = UNCHANGED
    surgeon_class: SurgeonClass = UNCHANGED
    changeover_minutes: Changeover = UNCHANGED
    email: Email | None = UNCHANGED


class SurgeonOut(Output):
    id: int
    name: str
    specialty: str
    surgeon_class: SurgeonClass
    changeover_minutes: int
    email: str | None
    active: bool
