import unicodedata
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import TYPE_CHECKING

from sqlalchemy import CheckConstraint, ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column, relationship, validates

from slotcall.common.clock import start_of_day
from slotcall.common.fields import slots_needed
from slotcall.common.language import Language
from slotcall.core.departments.models import Department
from slotcall.core.store.db import NEVER_REUSE_IDS, Table

if TYPE_CHECKING:
    from slotcall.core.booking.models import Appointment


def folded(text: str) -> str:
    """Text without case or accents, to compare and sort in the same way on every database."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class Channel(StrEnum):
    EMAIL = "email"
    SMS = "sms"
    NONE = "none"


class Patient(Table):
    __tablename__ = "patients"
    __table_args__ = (NEVER_REUSE_IDS,)

    mrn: Mapped[str]
    name: Mapped[str]
    email: Mapped[str | None]
    phone: Mapped[str | None]
    born_on: Mapped[date | None]
    language: Mapped[Language] = mapped_column(default=Language.ENGLISH, server_default="en")
    channel: Mapped[Channel] = mapped_column(default=Channel.EMAIL, server_default="email")
    sms_opted_out: Mapped[bool] = mapped_column(default=False, server_default=false())
    mrn_key: Mapped[str] = mapped_column(unique=True)
    name_key: Mapped[str] = mapped_column(index=True)

    @validates("mrn", "name")
    def _keep_key(self, field: str, text: str) -> str:
        setattr(self, f"{field}_key", folded(text))
        return text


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
