from datetime import date

from pydantic import Field

from slotcall.booking.models import Cause
from slotcall.calls.models import Answer
from slotcall.fields import Output


class Freed(Output):
    cause: Cause
    slots: int
    refilled: int = Field(description="Those that were booked afterwards, by a call or by staff.")


class Waits(Output):
    """Days from the referral to the appointment."""

    priority: int
    appointments: int = Field(description="Those that start in the period.")
    median_days: int | None
    ninth_decile_days: int | None = Field(description="Nine in ten waited no longer.")
    waiting_now: int
    longest_waiting_days: int | None


class CallReport(Output):
    department_id: int
    first_day: date
    last_day: date
    freed: list[Freed] = Field(description="By how the time came free in the period.")
    calls: int = Field(description="Opened in the period. The next figures are of these calls.")
    invitations: int
    answers: dict[Answer, int]
    booked: int = Field(description="Patients placed from the waiting list.")
    moved: int
    by_standing_availability: int = Field(description="Of the booked and the moved.")
    slots_filled: int
    invitations_per_filled_slot: float | None
    days_gained: float = Field(description="Summed over the moves. A later move counts against.")
    waits: list[Waits] = Field(description="Most urgent first.")
