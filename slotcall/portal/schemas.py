"""All that a patient may see. It has no priority, no note and nothing about anyone else."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from pydantic import Field

from slotcall.booking.schemas import BlockOut
from slotcall.calls.models import Answer, CallStatus, Verdict
from slotcall.calls.schemas import Choice
from slotcall.fields import Output
from slotcall.patients.models import ReferralStatus


class MyDepartment(Output):
    name: str
    timezone: str
    location: str | None
    phone: str | None

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)


class MyOutcome(Output):
    verdict: Verdict
    choice: int | None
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
    times: list[Choice] = Field(description="Windows that fit the visit, while the call is open.")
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
    call: MyCall | None = Field(description="The latest call that invited this referral.")

    def could_still_have(self, choice: Choice) -> bool:
        length = timedelta(minutes=self.calendar_minutes)
        times = self.call.times if self.call else []
        return any(min(t.end, choice.end) - max(t.start, choice.start) >= length for t in times)
