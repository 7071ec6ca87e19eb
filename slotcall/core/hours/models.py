from datetime import date, datetime

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.store.db import Json, Table


class WeeklyHours(Table):
    __tablename__ = "weekly_hours"

    resource_id: Mapped[int] = mapped_column(
        ForeignKey("resources.id", ondelete="CASCADE"), unique=True
    )
    periods: Mapped[list[Json]]
    weeks_ahead: Mapped[int]
    release_days: Mapped[int | None]
    filled_until: Mapped[date]
    """The last day that has had its slots, so that one removed by hand stays removed."""
    due_at: Mapped[datetime] = mapped_column(index=True)
