from datetime import datetime
from typing import Literal

from pydantic import Field

from slotcall.common.fields import Id, Input, Instant, Period
from slotcall.core.departments.schemas import BlockOut


class SpanIn(Period):
    resource_id: Id


class SlotOut(BlockOut):
    id: int
    appointment_id: int | None
    held_until: datetime | None = Field(description="Until then, it is kept for one patient.")
    reserved: bool = Field(description="For inpatients.")
    release_at: datetime | None


class PlaceIn(Input):
    resource_id: Id
    start: Instant


class AppointmentIn(PlaceIn):
    referral_id: Id


class CancellationIn(Input):
    withdraw_referral: bool = Field(
        False, description="Otherwise the referral goes back on the waiting list."
    )
    rest: Literal["keep", "cancel"] = Field(
        "keep", description="The other visits of its combination. If cancelled, they wait again."
    )


class AttendanceIn(Input):
    status: Literal["booked", "arrived", "completed", "no_show"]
