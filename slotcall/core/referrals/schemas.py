from datetime import date, datetime
from typing import Annotated

from pydantic import Field

from slotcall.common.clock import PartOfDay
from slotcall.common.fields import (
    UNCHANGED,
    WHOLE,
    Day,
    Id,
    Input,
    Line,
    Minutes,
    Output,
    Priority,
    Weekdays,
)
from slotcall.core.departments.schemas import BlockOut
from slotcall.core.referrals.models import AppointmentStatus, ReferralStatus


class ReferralIn(Input):
    patient_id: Id
    department_id: Id
    priority: Priority
    minutes: Minutes = Field(description="Rounded up to whole slots in the calendar.")
    note: Line | None = Field(None, description="For staff only.")
    referred_on: Day | None = Field(None, description="When the wait began. Default: today.")
    group: Line | None = Field(None, description="One of the department's. Default: by priority.")
    due_on: Day | None = Field(None, description="No later day is offered or booked.")
    inpatient: bool = Field(False, description="It may use reserved slots, and no call moves it.")


class ReferralChange(Input):
    priority: Priority = UNCHANGED
    minutes: Minutes = UNCHANGED
    note: Line | None = UNCHANGED
    referred_on: Day = UNCHANGED
    group: Line | None = UNCHANGED
    due_on: Day | None = UNCHANGED
    inpatient: bool = UNCHANGED


class ReferralOut(Output):
    id: int
    patient_id: int
    department_id: int
    priority: int
    minutes: int
    note: str | None
    referred_on: date
    group: str | None
    due_on: date | None
    inpatient: bool
    displaced_at: datetime | None = Field(description="Set while a closure has left it waiting.")
    status: ReferralStatus


class AvailabilityIn(Input):
    """Stating this is consent to be booked, once, wholly inside any time that it covers."""

    weekdays: Weekdays = Field(min_length=1, description="Monday is 0.")
    times_of_day: list[PartOfDay] = Field(
        min_length=1, max_length=3, description="They divide at 12:00 and 17:00, local time."
    )
    first_day: Day
    last_day: Day
    notice_hours: Annotated[int, Field(ge=0, le=24 * 31), WHOLE]


class AvailabilityOut(Output):
    weekdays: list[int]
    times_of_day: list[PartOfDay]
    first_day: date
    last_day: date
    notice_hours: int


class LinkOut(Output):
    url: str
    expires_at: datetime


class AppointmentOut(BlockOut):
    id: int
    referral_id: int
    status: AppointmentStatus
    combination_id: int | None = Field(description="Shared by visits booked together for one day.")
