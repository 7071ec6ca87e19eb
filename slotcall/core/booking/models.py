from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint, false, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.departments.models import Resource
from slotcall.core.patients.models import Referral
from slotcall.core.store.db import NEVER_REUSE_IDS, Table

_STANDS = text("status <> 'cancelled'")


class Block(NamedTuple):
    """A run of one resource's time. Free blocks are derived from slots, never stored."""

    resource_id: int
    start: datetime
    end: datetime

    def overlaps(self, other: "Block") -> bool:
        same_resource = self.resource_id == other.resource_id
        return same_resource and self.start < other.end and other.start < self.end

    def covers(self, other: "Block") -> bool:
        return self.overlaps(other) and self.start <= other.start and other.end <= self.end


class AppointmentStatus(StrEnum):
    BOOKED = "booked"
    ARRIVED = "arrived"
    COMPLETED = "completed"
    NO_SHOW = "no_show"
    CANCELLED = "cancelled"


class Appointment(Table):
    __tablename__ = "appointments"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        Index(None, "resource_id", "start"),
        Index(
            "uq_appointments_one_standing",
            "referral_id",
            unique=True,
            postgresql_where=_STANDS,
            sqlite_where=_STANDS,
        ),
    )

    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    status: Mapped[AppointmentStatus] = mapped_column(default=AppointmentStatus.BOOKED)
    uid: Mapped[str] = mapped_column(unique=True)
    sequence: Mapped[int] = mapped_column(default=0)
    """With `uid`, lets a patient's calendar replace the entry when it changes."""
    moves_by_calls: Mapped[int] = mapped_column(default=0, server_default="0")
    combination_id: Mapped[int | None] = mapped_column(
        ForeignKey("booking_requests.id"), index=True
    )
    """Shared by the visits that were booked together for one day."""
    reminded: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Its present time needs no further reminder."""
    reference: Mapped[str | None] = mapped_column(index=True)
    """Its id in the system that it came from."""

    referral: Mapped[Referral] = relationship(back_populates="appointments", lazy="joined")
    resource: Mapped[Resource] = relationship(lazy="joined")

    @property
    def stands(self) -> bool:
        return self.status is not AppointmentStatus.CANCELLED

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)

    def overlaps(self, start: datetime, end: datetime) -> bool:
        return self.start < end and start < self.end

    def goes_with(self, other: "Appointment") -> bool:
        return self.combination_id is not None and self.combination_id == other.combination_id


class Slot(Table):
    """Points to at most one appointment, so double booking cannot be stored.

    A migration also forbids overlaps on a resource: by an exclusion constraint on
    PostgreSQL, and by triggers on SQLite.
    """

    __tablename__ = "slots"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        UniqueConstraint("resource_id", "start"),
        NEVER_REUSE_IDS,
    )

    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"), index=True)
    held_for: Mapped[int | None] = mapped_column(index=True)
    """The id of a patient who is choosing. It means nothing once `held_until` has passed."""
    held_until: Mapped[datetime | None]
    reserved: Mapped[bool] = mapped_column(default=False, server_default=false())
    """For inpatients, until `release_at` if that is set."""
    release_at: Mapped[datetime | None] = mapped_column(index=True)
    generated: Mapped[bool] = mapped_column(default=False, server_default=false())
    """From weekly hours, so that it goes when they change."""

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)


class Cause(StrEnum):
    """How time came free."""

    CANCELLED = "cancelled"
    MOVED = "moved"
    """Staff moved an appointment."""
    ROUND = "round"
    RELEASED = "released"
    """Slots were added."""


class Vacancy(Table):
    __tablename__ = "vacancies"
    __table_args__ = (
        Index(None, "department_id", "pending", "cause", "start"),
        Index(None, "resource_id", "start"),
    )

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id", ondelete="CASCADE"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    cause: Mapped[Cause]
    at: Mapped[datetime]
    pending: Mapped[bool] = mapped_column(default=True)
    """No call has been tried on it yet."""

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)
