from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.booking.models import Block
from slotcall.db import Json, Table
from slotcall.departments.models import Department
from slotcall.engines.calls import Method
from slotcall.jobs.models import Job
from slotcall.patients.models import Referral

_UNDER_WAY = text("status IN ('open', 'closed')")


class CallStatus(StrEnum):
    OPEN = "open"
    CLOSED = "closed"
    """It takes no more answers, and its round has not been applied yet."""
    APPLIED = "applied"
    CANCELLED = "cancelled"


UNDER_WAY = (CallStatus.OPEN, CallStatus.CLOSED)


class Call(Table):
    __tablename__ = "calls"
    __table_args__ = (
        Index(None, "status", "closes_at"),
        # One at a time, so that a link has one call to answer and no time is offered twice.
        Index(
            "uq_calls_one_under_way",
            "department_id",
            unique=True,
            postgresql_where=_UNDER_WAY,
            sqlite_where=_UNDER_WAY,
        ),
    )

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"), index=True)
    status: Mapped[CallStatus] = mapped_column(default=CallStatus.OPEN)
    method: Mapped[Method]
    offer_from: Mapped[datetime]
    offer_until: Mapped[datetime]
    opened_at: Mapped[datetime]
    closes_at: Mapped[datetime]
    closed_at: Mapped[datetime | None]
    job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))

    department: Mapped[Department] = relationship(lazy="joined")
    job: Mapped[Job | None] = relationship(lazy="joined")

    def takes_answers(self, now: datetime) -> bool:
        return self.status is CallStatus.OPEN and now < self.closes_at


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
    __tablename__ = "invitations"
    __table_args__ = (UniqueConstraint("call_id", "referral_id"),)

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"))
    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    answer: Mapped[Answer] = mapped_column(default=Answer.NONE)
    choices: Mapped[list[Json]] = mapped_column(default=list)
    answered_at: Mapped[datetime | None]

    call: Mapped[Call] = relationship(lazy="selectin")
    referral: Mapped[Referral] = relationship(lazy="joined")


class Round(Table):
    __tablename__ = "rounds"

    call_id: Mapped[int] = mapped_column(ForeignKey("calls.id"), unique=True)
    method: Mapped[Method]
    score: Mapped[int]
    bound: Mapped[int]
    proven_optimal: Mapped[bool]
    seconds: Mapped[float]
    applied_at: Mapped[datetime]


class Verdict(StrEnum):
    BOOKED = "booked"
    MOVED = "moved"
    OUTBID = "outbid"
    NO_FIT = "no_fit"
    WITHDRAWN = "withdrawn"
    """The referral was withdrawn after the patient answered."""


class Outcome(Table):
    """What a round did for one bidder, as it stood then."""

    __tablename__ = "outcomes"
    __table_args__ = (UniqueConstraint("round_id", "referral_id"),)

    round_id: Mapped[int] = mapped_column(ForeignKey("rounds.id"))
    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    verdict: Mapped[Verdict]
    choice: Mapped[int | None]
    from_resource_id: Mapped[int | None] = mapped_column(ForeignKey("resources.id"))
    from_start: Mapped[datetime | None]
    from_end: Mapped[datetime | None]
    to_resource_id: Mapped[int | None] = mapped_column(ForeignKey("resources.id"))
    to_start: Mapped[datetime | None]
    to_end: Mapped[datetime | None]

    referral: Mapped[Referral] = relationship(lazy="joined")

    @property
    def moved_from(self) -> Block | None:
        return _block(self.from_resource_id, self.from_start, self.from_end)

    @property
    def placed_at(self) -> Block | None:
        return _block(self.to_resource_id, self.to_start, self.to_end)


def _block(resource_id: int | None, start: datetime | None, end: datetime | None) -> Block | None:
    return Block(resource_id, start, end) if resource_id and start and end else None
