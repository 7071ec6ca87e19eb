from datetime import date, datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.jobs.models import Job
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json, Table


class RequestStatus(StrEnum):
    OPEN = "open"
    BOOKED = "booked"
    RELEASED = "released"
    SHARED = "shared"
    """The patient may ask for options on these terms from their link."""


class BookingRequest(Table):
    """One search for times. Its options never change, so a number always means the same one.

    Its patient's lock guards it.
    """

    __tablename__ = "booking_requests"

    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    terms: Mapped[Json]
    """A `RequestIn`."""
    status: Mapped[RequestStatus] = mapped_column(default=RequestStatus.OPEN)
    for_patient: Mapped[bool]
    """Whether the patient may see it and choose."""
    created_at: Mapped[datetime]
    job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))
    options: Mapped[list[Json]] = mapped_column(default=list)
    obstacle: Mapped[str | None]
    held_until: Mapped[datetime | None]
    replaced_by_id: Mapped[int | None] = mapped_column(ForeignKey("booking_requests.id"))
    booked_option: Mapped[int | None]
    booked_at: Mapped[datetime | None] = mapped_column(index=True)
    same_day: Mapped[bool | None]
    """Whether several visits were booked as a combination. Null for a single visit, or a move."""
    sooner_tried_at: Mapped[datetime | None]
    """When a sooner day was last sought for its combination. See `calls.sooner`."""
    last_vacancy_id: Mapped[int] = mapped_column(default=0, server_default="0")
    """The latest time to have come free by then."""
    sooner_day: Mapped[date | None]
    """One that was found, and that staff must approve."""

    job: Mapped[Job | None] = relationship(lazy="joined")
    visits: Mapped[list["RequestedVisit"]] = relationship(
        lazy="selectin", order_by="RequestedVisit.id"
    )

    @property
    def search(self) -> Job:
        if self.job is None:
            raise LookupError("A shared request has no search of its own")
        return self.job

    @property
    def referrals(self) -> list[Referral]:
        return [visit.referral for visit in self.visits]

    @property
    def parts(self) -> list[Appointment]:
        """The visits that still make up its combination."""
        present = filter(None, (each.appointment for each in self.referrals))
        return [each for each in present if each.combination_id == self.id]


class RequestedVisit(Table):
    __tablename__ = "requested_visits"
    __table_args__ = (UniqueConstraint("request_id", "referral_id"),)

    request_id: Mapped[int] = mapped_column(ForeignKey("booking_requests.id"))
    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)

    booked_for: Mapped[datetime | None]
    """The start that an option would replace."""

    referral: Mapped[Referral] = relationship(lazy="joined")

    @property
    def is_as_asked(self) -> bool:
        present = self.referral.appointment
        if present is None:
            return self.booked_for is None and self.referral.status is ReferralStatus.WAITING
        return present.start == self.booked_for and present.status is AppointmentStatus.BOOKED
