from datetime import datetime
from typing import Annotated

from pydantic import AfterValidator, Field

from slotcall.common.fields import WHOLE, Day, Id, Input, Line, Output, Period, WallTime
from slotcall.core.booking.schemas import Conflicts, OpenPeriod, SpanIn
from slotcall.core.departments.closed import known_calendar
from slotcall.core.departments.schemas import ResourceOut
from slotcall.core.referrals.schemas import AppointmentOut

DaysAhead = Annotated[int, Field(ge=0, le=366), WHOLE]
_DISPLACE = Field(False, description="Cancel what is booked then. Otherwise that is refused.")


class ReleaseIn(Input):
    release_days: DaysAhead | None = Field(
        None, description="Unused reserved slots are released this long before. Null: by hand."
    )


class ReservationIn(SpanIn, ReleaseIn):
    pass


class SlotCount(Output):
    slots: int


class WeeklyHoursIn(ReleaseIn):
    periods: list[OpenPeriod] = Field(max_length=100)
    weeks_ahead: Annotated[int, Field(ge=1, le=104), WHOLE] = 12


class WeeklyHoursSet(Conflicts, WeeklyHoursIn):
    pass


class ClosureIn(Period):
    department_id: Id
    resource_id: Id | None = Field(None, description="Default: the whole department.")
    reason: Line = Field(description="For staff only.")
    displace: bool = _DISPLACE


class ClosureOut(Output):
    id: int
    department_id: int
    resource_id: int | None
    start: datetime
    end: datetime
    reason: str


class HolidaysIn(Input):
    calendar: Annotated[Line, AfterValidator(known_calendar)] | None = Field(
        description="A country, or a country and region: FR, CA-ON, GB-ENG. Null for none."
    )
    displace: bool = _DISPLACE


class Displaced(Conflicts):
    displaced: list[AppointmentOut] = Field(description="Their referrals are now first in line.")


class ClosureMade(ClosureOut, Displaced):
    pass


class TypedClosure(Input):
    first_day: Day
    last_day: Day | None = None
    start: WallTime | None = None
    end: WallTime | None = None


class ResourceChanged(ResourceOut):
    handed_over: list[AppointmentOut]
    displaced: list[AppointmentOut]
