from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index, LargeBinary, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.booking.models import Appointment
from slotcall.core.jobs.models import Job
from slotcall.core.messages.models import MessageStatus
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table


class Webhook(Table):
    __tablename__ = "webhooks"
    __table_args__ = (NEVER_REUSE_IDS,)

    url: Mapped[str]
    secret: Mapped[str]


class Delivery(Table):
    __tablename__ = "webhook_deliveries"
    __table_args__ = (Index(None, "status", "due_at"),)

    webhook_id: Mapped[int] = mapped_column(
        ForeignKey("webhooks.id", ondelete="CASCADE"), index=True
    )
    appointment_id: Mapped[int] = mapped_column(ForeignKey("appointments.id"), index=True)
    uid: Mapped[str]
    """The `webhook-id`, the same on every attempt."""
    event: Mapped[Json]
    status: Mapped[MessageStatus] = mapped_column(default=MessageStatus.PENDING)
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime]
    due_at: Mapped[datetime]

    webhook: Mapped[Webhook] = relationship(lazy="select")


class Task(Table):
    """A change for staff to copy into a system that has no interface."""

    __tablename__ = "worklist"
    __table_args__ = (Index(None, "department_id", "done_at"),)

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    appointment_id: Mapped[int] = mapped_column(ForeignKey("appointments.id"), index=True)
    action: Mapped[str]
    resource: Mapped[str]
    start: Mapped[datetime]
    end: Mapped[datetime]
    from_resource: Mapped[str | None]
    from_start: Mapped[datetime | None]
    created_at: Mapped[datetime]
    done_at: Mapped[datetime | None]
    done_by: Mapped[str | None]

    appointment: Mapped[Appointment] = relationship(lazy="joined")


class InboundStatus(StrEnum):
    APPLIED = "applied"
    FAILED = "failed"
    DISMISSED = "dismissed"


class Inbound(Table):
    """An HL7 message, as it came."""

    __tablename__ = "hl7_messages"
    __table_args__ = (UniqueConstraint("sender", "control_id", "digest"), Index(None, "status"))

    sender: Mapped[str]
    control_id: Mapped[str]
    digest: Mapped[str]
    event: Mapped[str]
    body: Mapped[str]
    mrn_key: Mapped[str | None]
    """Whom it is about, even if it could not be applied."""
    department_id: Mapped[int | None] = mapped_column(
        ForeignKey("departments.id", ondelete="SET NULL")
    )
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"))
    status: Mapped[InboundStatus]
    cause: Mapped[str | None]
    received_at: Mapped[datetime]


class Upload(Table):
    """A spreadsheet on its way in. Its content is erased once imported, or after a day."""

    __tablename__ = "uploads"

    kind: Mapped[str]
    name: Mapped[str]
    content: Mapped[bytes | None] = mapped_column(LargeBinary, deferred=True)
    erase_at: Mapped[datetime | None] = mapped_column(index=True)
    created_at: Mapped[datetime]
    job_id: Mapped[int | None] = mapped_column(ForeignKey("jobs.id"))

    job: Mapped[Job | None] = relationship(lazy="joined")
