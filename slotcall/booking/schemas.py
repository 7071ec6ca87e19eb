from datetime import datetime

from pydantic import Field

from slotcall.booking.models import AppointmentStatus
from slotcall.fields import Id, Input, Instant, Output, Period


class SpanIn(Period):
    resource_id: Id


class BlockOut(Output):
    resource_id: int
    start: datetime
    end: datetime


class SlotOut(BlockOut):
    id: int
    appointment_id: int | None


class PlaceIn(Input):
    resource_id: Id
    start: Instant


class AppointmentIn(PlaceIn):
    referral_id: Id


class CancellationIn(Input):
    withdraw_referral: bool = Field(
        False, description="Otherwise the referral goes back on the waiting list."
    )


class AppointmentOut(BlockOut):
    id: int
    referral_id: int
    status: AppointmentStatus
