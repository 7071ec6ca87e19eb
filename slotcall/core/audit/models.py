from datetime import datetime

from sqlalchemy import Index
from sqlalchemy.orm import Mapped

from slotcall.core.store.db import Json, Table


class AuditEntry(Table):
    """Triggers refuse to update or delete these rows."""

    __tablename__ = "audit_entries"
    __table_args__ = (Index(None, "subject", "subject_id"),)

    at: Mapped[datetime]
    actor_kind: Mapped[str]
    actor: Mapped[str]
    action: Mapped[str]
    subject: Mapped[str]
    subject_id: Mapped[int]
    details: Mapped[Json]
