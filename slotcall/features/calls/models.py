from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index, UniqueConstraint, false, text
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.departments.models import Block, Department
from slotcall.core.jobs.models import Job, JobStatus
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table
from slotcall.engines.calls import Method, Rivals

_UNDER_WAY = text("""status IN ('open', 'closed') AND "trigger" <> 'rolling'""")
_ROLLING = text("""status IN ('open', 'closed') AND "trigger" = 'rolling'""")


class CallStatus(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    """It takes no more answers, and its round has not been applied yet."""
    APPLIED = "applied"
    CANCELLED = "cancelled"


UNDER_WAY = (CallStatus.OPEN, CallStatus.CLOSED)


class Trigger(StrEnum):
    """What opened a call."""

    STAFF = "staff"
    CANCELLATION = "cancellation"
    RELEASE = "release"
    TIMETABLE = "timetable"
    ROUND = "round"
    """An earlier round vacated time."""
    ROLLING = "rolling"
    """It opened as the rolling call before it closed."""


class Call(Table):
    __tablename__ = "calls"
    __table_args__ = (
        Index(None, "status", "closes_at"),
        Index(None, "department_id", "opened_at"),
        Index(None, "trigger", "department_id"),
        # One at a time, so that a link has one call to answer and no time is offered twice.
        Index(
            "uq_calls_one_under_way",
            "department_id",
            unique=True,
            postgresql_where=_UNDER_WAY,
            sqlite_where=_UNDER_WAY,
        ),
        # Beside it, one rolling call takes answers while the one before has its round.
        Index(
            "uq_calls_rolling",
            "department_id",
            "status",
            unique=True,
            postgresql_where=_ROLLING,
            sqlite_where=_ROLLING,
        ),
    )

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    status: Mapped[CallStatus] = mapped_column(default=CallStatus.OPEN)
    method: Mapped[Method]
    offer_from: Mapped[datetime]
    offer_until: Mapped[datetime]
    opened_at: Mapped[datetime]
    closes_at: Mapped[datetime]
    closed_at: Mapped[datetime | None]
    job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    trigger: Mapped[Trigger] = mapped_column(default=Trigger.STAFF, server_default=Trigger.STAFF)
    half_days: Mapped[list[Json] | None] = mapped_column(deferred=True)
    """With chains, the times that patients may name although they are not free."""
    wave_due: Mapped[bool] = mapped_column(default=False, server_default=false())
    """A rolling call asks its patients once the round before it is over."""
    asks_at: Mapped[datetime | None]
    """Until its invitations are sent, the morning that they wait for."""

    department: Mapped[Department] = relationship(lazy="joined")
    job: Mapped[Job | None] = relationship(lazy="joined")

    @hybrid_property
    def is_rolling(self) -> bool:
        return self.trigger == Trigger.ROLLING

    def takes_answers(self, now: datetime) -> bool:
        return self.status is CallStatus.OPEN and (self.is_rolling or now < self.closes_at)

    @property
    def round_failed(self) -> bool:
        return self._closed_with(JobStatus.FAILED)

    @property
    def awaits_approval(self) -> bool:
        return self._closed_with(JobStatus.SUCCEEDED)

    def _closed_with(self, status: JobStatus) -> bool:
        return self.status is CallStatus.CLOSED and bool(self.job and self.job.status is status)


class OfferedBlock(Table):
    __tablename__ = "offered_blocks"

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"), index=True)
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id"))
    start: Mapped[datetime]
    end: Mapped[datetime]


class Answer(StrEnum):
    NONE = "none"
    BID = "bid"
    DECLINED = "declined"
    WITHDRAWN = "withdrawn"


class Invitation(Table):
    """A patient's part in a call. If a rolling one is answered late, it moves to the open call."""

    __tablename__ = "invitations"
    __table_args__ = (UniqueConstraint("call_id", "referral_id"),)

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"))
    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    answer: Mapped[Answer] = mapped_column(default=Answer.NONE)
    choices: Mapped[list[Json]] = mapped_column(default=list)
    notice_hours: Mapped[int | None]
    asked_at: Mapped[datetime | None] = mapped_column(index=True)
    """None until they are, and if they answered without being asked."""
    phoned_at: Mapped[datetime | None]
    """When staff tried in vain to reach them."""
    answered_at: Mapped[datetime | None]
    unreached: Mapped[bool] = mapped_column(default=False, server_default=false())
    booked_for: Mapped[datetime | None]
    """The appointment that the patient had when they answered or, until then, were asked."""
    given_up_before: Mapped[int | None]
    """How many times the patient had given up by then. The answer does not cover later ones."""

    call: Mapped[Call] = relationship(lazy="selectin")
    referral: Mapped[Referral] = relationship(lazy="joined")

    @property
    def is_overtaken(self) -> bool:
        """A new time ends an answer to a rolling call, as it ends kept times."""
        present = self.referral.appointment if self.call.is_rolling else None
        return present is not None and present.start != self.booked_for


class Round(Table):
    __tablename__ = "rounds"

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"), unique=True)
    method: Mapped[Method]
    score: Mapped[int]
    bound: Mapped[int]
    proven_optimal: Mapped[bool]
    seconds: Mapped[float]
    applied_at: Mapped[datetime] = mapped_column(index=True)
    input: Mapped[Json | None] = mapped_column(deferred=True)


class Preview(Table):
    """A call's latest trial round. With a `proposal`, it is the result that awaits approval."""

    __tablename__ = "previews"
    __table_args__ = (NEVER_REUSE_IDS,)

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"), unique=True)
    job_id: Mapped[int] = mapped_column(ForeignKey("jobs.id"))
    made_at: Mapped[datetime | None]
    trials: Mapped[list[Json]] = mapped_column(default=list, deferred=True)
    proposal: Mapped[Json | None] = mapped_column(deferred=True)

    job: Mapped[Job] = relationship(lazy="joined")


class Verdict(StrEnum):
    BOOKED = "booked"
    MOVED = "moved"
    OUTBID = "outbid"
    NO_FIT = "no_fit"
    WITHDRAWN = "withdrawn"
    """The referral was withdrawn after the patient answered."""
    UNMOVABLE = "unmovable"
    """After they answered, a rule came to forbid a move."""
    ON_HOLD = "on_hold"
    UNDONE = "undone"
    """It won a time, which the master schedule did not accept."""


class Outcome(Table):
    """What a round did for one bidder, as it stood then."""

    __tablename__ = "outcomes"
    __table_args__ = (UniqueConstraint("round_id", "referral_id"),)

    round_id: Mapped[int] = mapped_column(ForeignKey("rounds.id"))
    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    verdict: Mapped[Verdict]
    choice: Mapped[int | None]
    standing: Mapped[bool] = mapped_column(server_default=false())
    """It rests on standing availability or a kept bid, not on an answer to this call."""
    told: Mapped[bool] = mapped_column(server_default=false())
    """They were written to or, failing that, listed for staff to tell."""
    lost_to: Mapped[Rivals | None]
    given_up_before: Mapped[int | None]
    """As on an invitation, but at the round."""
    from_resource_id: Mapped[int | None] = mapped_column(ForeignKey("resources.id"))
    from_start: Mapped[datetime | None]
    from_end: Mapped[datetime | None]
    to_resource_id: Mapped[int | None] = mapped_column(ForeignKey("resources.id"))
    to_start: Mapped[datetime | None]
    to_end: Mapped[datetime | None]

    referral: Mapped[Referral] = relationship(lazy="joined")
    round: Mapped[Round] = relationship()

    @property
    def call_id(self) -> int:
        return self.round.call_id

    @property
    def moved_from(self) -> Block | None:
        return _block(self.from_resource_id, self.from_start, self.from_end)

    @property
    def placed_at(self) -> Block | None:
        return _block(self.to_resource_id, self.to_start, self.to_end)


def _block(resource_id: int | None, start: datetime | None, end: datetime | None) -> Block | None:
    return Block(resource_id, start, end) if resource_id and start and end else None
