from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index, LargeBinary, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.jobs.models import Job
from slotcall.core.store.db import Json, Table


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
    made_at: Mapped[datetime | None]
    filler_id: Mapped[str | None] = mapped_column(index=True)
    placer_id: Mapped[str | None] = mapped_column(index=True)
    mrn_key: Mapped[str | None] = mapped_column(index=True)
    """Whom it is about, even if it could not be applied."""
    department_id: Mapped[int | None] = mapped_column(
        ForeignKey("departments.id", ondelete="SET NULL")
    )
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"))
    status: Mapped[InboundStatus]
    cause: Mapped[str | None]
    """Why it failed or, once it is applied, what was left out."""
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


class Layout(Table):
    """How staff chose to have a file read, for the next one with the same headers."""

    __tablename__ = "layouts"

    kind: Mapped[str]
    department_id: Mapped[int | None] = mapped_column(
        ForeignKey("departments.id", ondelete="CASCADE")
    )
    headers: Mapped[list[str]]
    choices: Mapped[Json]
