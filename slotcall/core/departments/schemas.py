from datetime import datetime
from functools import cache
from typing import Annotated
from zoneinfo import available_timezones

from pydantic import AfterValidator, Field

from slotcall.common.addresses import Email
from slotcall.common.fields import UNCHANGED, WHOLE, Id, Input, Line, Minutes, Output
from slotcall.core.departments.models import SurgeonClass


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


ZoneName = Annotated[Line, AfterValidator(_known_zone)]
ReminderHours = Annotated[int, Field(ge=1, le=24 * 31), WHOLE]


class DepartmentIn(Input):
    name: Line
    timezone: ZoneName
    slot_minutes: Minutes
    location: Line | None = Field(None, description="Where to come. It appears in emails.")
    phone: Line | None = Field(None, description="The number that patients should ring.")
    reminder_hours: ReminderHours | None = Field(None, description="Null sends no reminders.")
    keeps_worklist: bool = Field(False, description="List changes for staff to copy elsewhere.")
    asks_birth_date: bool = Field(False, description="Before a link opens, if it is on record.")


class DepartmentChange(Input):
    name: Line = UNCHANGED
    timezone: ZoneName = UNCHANGED
    slot_minutes: Minutes = UNCHANGED
    location: Line | None = UNCHANGED
    phone: Line | None = UNCHANGED
    reminder_hours: ReminderHours | None = UNCHANGED
    keeps_worklist: bool = UNCHANGED
    asks_birth_date: bool = UNCHANGED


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
    asks_birth_date: bool


class ResourceChange(Input):
    name: Line


class ResourceIn(ResourceChange):
    department_id: Id


class ResourceOut(Output):
    id: int
    department_id: int
    name: str


class BlockOut(Output):
    resource_id: int
    start: datetime
    end: datetime


class SurgeonIn(Input):
    name: Line
    specialty: Line
    surgeon_class: SurgeonClass = SurgeonClass.MIDDLE
    email: Email | None = None


class SurgeonChange(Input):
    name: Line = UNCHANGED
    specialty: Line = UNCHANGED
    surgeon_class: SurgeonClass = UNCHANGED
    email: Email | None = UNCHANGED


class SurgeonOut(Output):
    id: int
    name: str
    specialty: str
    surgeon_class: SurgeonClass
    email: str | None
