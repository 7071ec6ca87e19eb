from datetime import datetime

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.messages.models import Outgoing
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table


class Webhook(Table):
    __tablename__ = "webhooks"
    __table_args__ = (NEVER_REUSE_IDS,)

    url: Mapped[str]
    secret: Mapped[str]
    gone: Mapped[bool] = mapped_column(default=False, server_default=false())
    """The receiver answered 410. Changes gather until an admin sends one again."""
    rests_until: Mapped[datetime | None]
    """The receiver asked not to be called before then."""


class Delivery(Outgoing):
    __tablename__ = "webhook_deliveries"
    __table_args__ = (Index(None, "status", "due_at"),)

    webhook_id: Mapped[int] = mapped_column(
        ForeignKey("webhooks.id", ondelete="CASCADE"), index=True
    )
    appointment_id: Mapped[int] = mapped_column(ForeignKey("appointments.id"), index=True)
    uid: Mapped[str]
    """The `webhook-id`, the same on every attempt."""
    event: Mapped[Json]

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
