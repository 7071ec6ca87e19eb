from datetime import date, datetime, timedelta
from enum import StrEnum

from sqlalchemy import CheckConstraint, ForeignKey, Index, false, text
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.common.clock import start_of_day
from slotcall.common.fields import slots_needed
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.store.db import Table


class ReferralStatus(StrEnum):
    WAITING = "waiting"
    BOOKED = "booked"
    WITHDRAWN = "withdrawn"


class Referral(Table):
    __tablename__ = "referrals"
    __table_args__ = (
        CheckConstraint("minutes > 0 AND priority > 0", name="positive"),
        Index(None, "status", "department_id"),
    )

    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    priority: Mapped[int]
    minutes: Mapped[int]
    note: Mapped[str | None]
    referred_on: Mapped[date]
    group: Mapped[str | None]
    due_on: Mapped[date | None]
    inpatient: Mapped[bool] = mapped_column(default=False, server_default=false())
    displaced_at: Mapped[datetime | None]
    """When a closure took its appointment. It is first in line until it has another."""
    status: Mapped[ReferralStatus] = mapped_column(default=ReferralStatus.WAITING)
    """Stored, not derived, so that the waiting list is an index look-up."""

    patient: Mapped[Patient] = relationship(lazy="joined")
    department: Mapped[Department] = relationship(lazy="joined")
    appointments: Mapped[list["Appointment"]] = relationship(
        back_populates="referral", lazy="selectin", order_by="Appointment.id"
    )

    @property
    def appointment(self) -> "Appointment | None":
        """The appointment that stands. Any others were cancelled."""
        return next((each for each in self.appointments if each.stands), None)

    @property
    def size(self) -> int:
        return slots_needed(self.minutes, self.department.slot_minutes)

    @property
    def calendar_minutes(self) -> int:
        """The time that the visit takes in the calendar."""
        return self.size * self.department.slot_minutes

    @property
    def length(self) -> timedelta:
        return timedelta(minutes=self.calendar_minutes)

    def due_by(self, now: datetime) -> datetime | None:
        """The end of the due date. Once that has passed, it must not keep the patient waiting."""
        if self.due_on is None or self.due_on < self.department.today(now):
            return None
        return start_of_day(self.due_on + timedelta(days=1), self.department.zone)

    def latest_end(self, now: datetime) -> datetime | None:
        """An appointment that is already past the due date may still come sooner."""
        due, present = self.due_by(now), self.appointment
        return max(due, present.end) if due and present else due

    def days_waited(self, until: datetime) -> int:
        return max(0, (self.department.today(until) - self.referred_on).days)


class Availability(Table):
    __tablename__ = "availabilities"

    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), unique=True)
    weekdays: Mapped[list[int]]
    times_of_day: Mapped[list[str]]
    first_day: Mapped[date]
    last_day: Mapped[date]
    notice_hours: Mapped[int]
    stated_at: Mapped[datetime]

    referral: Mapped[Referral] = relationship(lazy="joined")

    @property
    def notice(self) -> timedelta:
        return timedelta(hours=self.notice_hours)


class Link(Table):
    __tablename__ = "links"

    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    token_hash: Mapped[str] = mapped_column(unique=True)
    expires_at: Mapped[datetime]
    salt: Mapped[str | None]
    """For the cookie which shows that the date of birth was given."""


_STANDS = text("status <> 'cancelled'")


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
