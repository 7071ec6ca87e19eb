from datetime import date, datetime

from sqlalchemy import CheckConstraint, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table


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


class Closure(Table):
    __tablename__ = "closures"
    __table_args__ = (CheckConstraint('start < "end"', name="runs_forward"), NEVER_REUSE_IDS)

    department_id: Mapped[int] = mapped_column(
        ForeignKey("departments.id", ondelete="CASCADE"), index=True
    )
    resource_id: Mapped[int | None] = mapped_column(ForeignKey("resources.id", ondelete="CASCADE"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    reason: Mapped[str]
