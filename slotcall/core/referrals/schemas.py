from datetime import date, datetime
from typing import Annotated

from pydantic import Field

from slotcall.common.clock import PartOfDay
from slotcall.common.fields import (
    UNCHANGED,
    WHOLE,
    Day,
    Id,
    Ids,
    Input,
    Line,
    Minutes,
    Output,
    Priority,
    Weekdays,
)
from slotcall.core.departments.schemas import BlockOut
from slotcall.core.referrals.models import AppointmentStatus, CancelReason, ReferralStatus, Rule

NoticeHours = Annotated[int, Field(ge=0, le=24 * 31), WHOLE]


class ReferralIn(Input):
    patient_id: Id
    department_id: Id
    priority: Priority
    minutes: Minutes | None = Field(
        None, description="Rounded up to whole slots in the calendar. Default: the type's."
    )
    note: Line | None = Field(None, description="For staff only.")
    referred_on: Day | None = Field(None, description="When the wait began. Default: today.")
    group: Line | None = Field(None, description="One of the department's. Default: by priority.")
    due_on: Day | None = Field(None, description="A later day needs an override.")
    inpatient: bool = Field(False, description="It may use reserved slots, and no call moves it.")
    visit_type_id: Id | None = None
    resource_ids: Ids = Field([], description="Only these, of those that can do its type.")
    not_before: Day | None = Field(None, description="An earlier day needs an override.")
    on_hold: bool = Field(False, description="It is not booked, moved or invited until this ends.")
    hold_reason: Line | None = Field(None, description="For staff only. It ends with the hold.")
    movable: bool = Field(True, description="False: once it is booked, calls leave it where it is.")


class ReferralChange(Input):
    priority: Priority = UNCHANGED
    minutes: Minutes = UNCHANGED
    note: Line | None = UNCHANGED
    referred_on: Day = UNCHANGED
    group: Line | None = UNCHANGED
    due_on: Day | None = UNCHANGED
    inpatient: bool = UNCHANGED
    visit_type_id: Id | None = UNCHANGED
    resource_ids: Ids = UNCHANGED
    not_before: Day | None = UNCHANGED
    on_hold: bool = UNCHANGED
    hold_reason: Line | None = UNCHANGED
    movable: bool = UNCHANGED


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
    priority_name: str
    visit_type_id: int | None
    resource_ids: list[int]
    not_before: date | None
    on_hold: bool
    hold_reason: str | None
    movable: bool
    series_id: int | None
    session: int | None = Field(description="Its number in the series, from 1.")
    awaits_master: bool = Field(description="A change to its visit has yet to be accepted.")
    displaced_at: datetime | None = Field(description="Set while it waits after being displaced.")
    status: ReferralStatus


class AvailabilityIn(Input):
    """Stating this is consent to be booked, once, wholly inside any time that it covers."""

    weekdays: Weekdays = Field(min_length=1, description="Monday is 0.")
    times_of_day: list[PartOfDay] = Field(
        min_length=1, max_length=3, description="They divide at 12:00 and 17:00, local time."
    )
    first_day: Day
    last_day: Day
    notice_hours: NoticeHours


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
    kept_until: datetime | None = Field(description="Set if the resource is kept free after `end`.")
    conflicts: list[Rule] = Field(description="The rules that it breaks, for staff to look at.")
    overridden: list[Rule] = Field(description="Those that staff have chosen to break.")
    override_reason: str | None
    cancel_reason: CancelReason | None
    confirmed_at: datetime | None = Field(description="When the patient said that they would come.")
