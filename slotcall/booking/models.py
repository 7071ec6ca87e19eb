from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import CheckConstraint, ForeignKey, Index, UniqueConstraint, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.db import NEVER_REUSE_IDS, Table
from slotcall.departments.models import Resource
from slotcall.patients.models import Referral

_STANDS = text("status <> 'cancelled'")


class Block(NamedTuple):
    """A run of one resource's time. Free blocks are derived from slots, never stored."""

    resource_id: int
    start: datetime
    end: datetime

    def overlaps(self, other: "Block") -> bool:
        same_resource = self.resource_id == other.resource_id
        return same_resource and self.start < other.end and other.start < self.end


class AppointmentStatus(StrEnum):
    BOOKED = "booked"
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
