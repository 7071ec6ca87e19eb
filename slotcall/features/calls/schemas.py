from datetime import datetime, timedelta

from pydantic import Field, field_validator

from slotcall.common.clock import from_local, start_of_day
from slotcall.common.errors import validated
from slotcall.common.fields import Day, Id, Input, Instant, Output, Period, WallTime
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import BlockOut
from slotcall.core.referrals.schemas import NoticeHours
from slotcall.engines.calls import Method, Rivals
from slotcall.engines.calls.problem import MOST_CHOICES
from slotcall.features.calls.models import Answer, CallStatus, Trigger, Verdict

LONGEST_WINDOW = timedelta(days=31)
USUAL_NOTICE_HOURS = 24


class CallIn(Input):
    department_id: Id
    closes_at: Instant
    offer_from: Instant | None = Field(None, description="Default: as soon as the notice allows.")
    offer_until: Instant | None = Field(None, description="Default: two weeks on.")
    method: Method = Method.OPTIMAL


class CallForm(Input):
    """A call as staff type it, in the department's local time."""

    closes_on: Day
    closes_at: WallTime
    offer_from: Day
    offer_until: Day
    method: Method

    def for_department(self, department: Department, lead: timedelta) -> CallIn:
        """`lead` is the least time from the close to a visit."""
        zone = department.zone
        closes_at = from_local(self.closes_on, self.closes_at, zone, field="closes_at")
        since = start_of_day(self.offer_from, zone)
        until = start_of_day(self.offer_until + timedelta(days=1), zone)
        return validated(
            CallIn,
            department_id=department.id,
            closes_at=closes_at,
            offer_from=max(since, closes_at + lead) if closes_at + lead < until else since,
            offer_until=until,
            method=self.method,
        )


class Choice(Period):
    """A window that the whole visit may be booked into."""

    resource_id: Id | None = None


class BidIn(Input):
    choices: list[Choice] = Field(min_length=1, max_length=MOST_CHOICES, description="Best first.")
    keep: bool = Field(False, description="It stands for later rounds, until it wins or is ended.")
    notice_hours: NoticeHours | None = Field(
        None, description="Nothing is given at less notice. For later rounds, the default is 24."
    )

    @field_validator("choices")
    @classmethod
    def _each_once_and_not_endless(cls, choices: list[Choice]) -> list[Choice]:
        if len(set(choices)) < len(choices):
            raise ValueError("The same time is listed twice")
        if any(choice.end - choice.start > LONGEST_WINDOW for choice in choices):
            raise ValueError(f"A choice can be at most {LONGEST_WINDOW.days} days long")
        return choices

    @property
    def notice_once_kept(self) -> int:
        return USUAL_NOTICE_HOURS if self.notice_hours is None else self.notice_hours


class BidForm(BidIn):
    """On a page, a free time can be ticked although it is inside the notice that is chosen."""

    kept_with: NoticeHours | None

    @property
    def notice_once_kept(self) -> int:
        return self.kept_with or 0


class CallSummary(Output):
    id: int
    department_id: int
    status: CallStatus
    awaits_approval: bool
    trigger: Trigger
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
    asked_at: datetime | None = Field(description="Null if they have not been asked.")
    answered_at: datetime | None


class ResultOut(Output):
    """What a round does for one bidder."""

    referral_id: int
    verdict: Verdict
    choice: int | None
    standing: bool = Field(description="It rests on standing availability or a kept bid.")
    lost_to: Rivals | None = Field(description="If they were outbid, by whom.")
    moved_from: BlockOut | None
    placed_at: BlockOut | None


class OutcomeOut(ResultOut):
    id: int


class Trial(Output):
    """What one method would do."""

    method: Method
    score: int
    bound: int
    seconds: float
    placed: int
    first_choices: int
    days_gained: float = Field(description="Summed over those who would move.")
    outcomes: list[ResultOut]


class PreviewOut(Output):
    id: int
    job_id: int
    made_at: datetime | None = Field(description="Null until its job has run.")
    trials: list[Trial] = Field(description="The call's own method comes first.")


class ApprovalIn(Input):
    preview_id: Id = Field(description="The result that you checked.")
