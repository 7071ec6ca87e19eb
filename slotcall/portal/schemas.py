"""All that a patient may see. It has no priority, no note and nothing about anyone else."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pydantic import Field

from slotcall.booking.schemas import BlockOut
from slotcall.calls.models import Answer, CallStatus, Verdict
from slotcall.calls.schemas import Choice
from slotcall.fields import Output
from slotcall.patients.models import ReferralStatus
from slotcall.patients.schemas import AvailabilityOut


class MyDepartment(Output):
    name: str
    timezone: str
    location: str | None
    phone: str | None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class MyOutcome(Output):
    call_id: int
    verdict: Verdict
    choice: int | None
    standing: bool
    moved_from: BlockOut | None
    placed_at: BlockOut | None


class MyAppointment(Output):
    resource_id: int
    resource: str
    start: datetime
    end: datetime
    outcome: MyOutcome | None = Field(description="Set if a round put it where it is now.")


class MyCall(Output):
    id: int
    status: CallStatus
    closes_at: datetime
    times: list[Choice] = Field(description="Free windows that fit, while the call is open.")
    other_times: list[Choice] = Field(description="Half-days that may come free in the round.")
    answer: Answer
    choices: list[Choice]
    outcome: MyOutcome | None = Field(description="Set for a bidder once the round is applied.")


class Me(Output):
    name: str
    department: MyDepartment
    minutes: int
    calendar_minutes: int = Field(description="The visit, rounded up to whole slots.")
    status: ReferralStatus
    appointment: MyAppointment | None
    availability: AvailabilityOut | None
    call: MyCall | None = Field(description="The latest call that invited this referral.")

    def is_free(self, choice: Choice) -> bool:
        return self.call is not None and self._fits(choice, self.call.times)

    def could_come_free(self, choice: Choice) -> bool:
        return self.call is not None and self._fits(choice, self.call.other_times)

    def is_later(self, choice: Choice) -> bool:
        return self.appointment is not None and choice.start > self.appointment.start

    def _fits(self, choice: Choice, times: list[Choice]) -> bool:
        length = timedelta(minutes=self.calendar_minutes)
        return any(min(t.end, choice.end) - max(t.start, choice.start) >= length for t in times)
