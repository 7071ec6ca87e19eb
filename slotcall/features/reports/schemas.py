from datetime import date

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.core.booking.models import Cause
from slotcall.features.calls.models import Answer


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


class Helped(Output):
    """A patient's priority and channel are as they stand now, and their age is on the last day."""

    group: str
    patients: int = Field(description="Those who were waiting or booked ahead in the period.")
    asked: int
    helped: int = Field(description="Booked or moved by a round.")
    days_gained: float
    messages: int = Field(description="Invitations and results, by phone too.")
    messages_per_patient_helped: float | None


class Attendance(Output):
    """Of the appointments that start in the period."""

    group: str
    came: int
    no_shows: int
    not_marked: int = Field(description="They are over, and nobody said whether the patient came.")
    cancelled: int
    no_show_rate: float | None = Field(description="No-shows, over those and the ones who came.")


class CallReport(Output):
    department_id: int
    first_day: date
    last_day: date
    freed: list[Freed] = Field(description="By how the time came free in the period.")
    share_refilled: float | None = Field(description="Of freed slots, but not newly added ones.")
    calls: int = Field(description="Opened in the period. The next figures are of these calls.")
    invitations: int
    answers: dict[Answer, int]
    booked: int = Field(description="Patients placed from the waiting list.")
    moved: int
    by_standing_availability: int = Field(description="Of the booked and the moved.")
    slots_filled: int
    invitations_per_filled_slot: float | None
    days_gained: float = Field(description="Summed over the moves. A later move counts against.")
    in_all: Helped
    by_priority: list[Helped]
    by_age: list[Helped]
    by_channel: list[Helped]
    waits: list[Waits] = Field(description="Most urgent first.")
    attendance: Attendance
    attendance_by_type: list[Attendance]


class GroupLevel(Output):
    """Days are open days, from the referral."""

    group: str
    urgent: bool
    till_day: int
    appointments: int = Field(description="Those that start in the period.")
    late: int = Field(description="After the group's window.")
    service_level: float | None = Field(description="The share that is not late.")
    mean_days_late: float | None = Field(description="Of the late ones.")
    most_days_late: int | None
    past_due: int = Field(description="After the referral's due date.")
    waiting_now: int
    waiting_too_long: int = Field(description="Their window has closed.")


class ServiceReport(Output):
    department_id: int
    first_day: date
    last_day: date
    groups: list[GroupLevel]
    minimum_service_level: float | None = Field(description="That of the worst-served group.")
    several_visits: int = Field(description="Bookings of several visits, made in the period.")
    combination_rate: float | None = Field(description="The share of those on one day.")
