from datetime import datetime, timedelta

from pydantic import Field, field_validator

from slotcall.booking.schemas import BlockOut
from slotcall.calls.models import Answer, CallStatus, Verdict
from slotcall.clock import from_local, start_of_day
from slotcall.departments.models import Department
from slotcall.engines.calls import Method
from slotcall.engines.calls.problem import MOST_CHOICES
from slotcall.errors import validated
from slotcall.fields import Day, Id, Input, Instant, Output, Period, WallTime


class CallIn(Input):
    department_id: Id
    closes_at: Instant
    offer_from: Instant | None = Field(None, description="Nothing before `closes_at` is offered.")
    offer_until: Instant | None = Field(None, description="Default: two weeks on.")
    method: Method = Method.OPTIMAL


class CallForm(Input):
    """A call as staff type it, in the department's local time."""

    closes_on: Day
    closes_at: WallTime
    offer_from: Day
    offer_until: Day
    method: Method

    def for_department(self, department: Department) -> CallIn:
        zone = department.zone
        return validated(
            CallIn,
            department_id=department.id,
            closes_at=from_local(self.closes_on, self.closes_at, zone, field="closes_at"),
            offer_from=start_of_day(self.offer_from, zone),
            offer_until=start_of_day(self.offer_until + timedelta(days=1), zone),
            method=self.method,
        )


class Choice(Period):
    """A window that the whole visit may be booked into."""

    resource_id: Id | None = None


class BidIn(Input):
    choices: list[Choice] = Field(min_length=1, max_length=MOST_CHOICES, description="Best first.")

    @field_validator("choices")
    @classmethod
    def _each_once(cls, choices: list[Choice]) -> list[Choice]:
        if len(set(choices)) < len(choices):
            raise ValueError("The same time is listed twice")
        return choices


class CallSummary(Output):
    id: int
    department_id: int
    status: CallStatus
    method: Method
    offer_from: datetime
    offer_until: datetime
    opened_at: datetime
    closes_at: datetime
    closed_at: datetime | None
    job_id: int | None


class RoundOut(Output):
    id: int
    call_id: int
    method: Method
    score: int
    bound: int
    proven_optimal: bool
    seconds: float


class CallOut(CallSummary):
    blocks: list[BlockOut] = Field(description="The free blocks offered when the call opened.")
    invited: int
    answers: dict[Answer, int]
    round: RoundOut | None


class InvitationOut(Output):
    id: int
    referral_id: int
    answer: Answer
    choices: list[Choice]
    answered_at: datetime | None


class OutcomeOut(Output):
    id: int
    referral_id: int
    verdict: Verdict
    choice: int | None
    moved_from: BlockOut | None
    placed_at: BlockOut | None
