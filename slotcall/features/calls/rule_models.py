from datetime import datetime, time, timedelta

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.booking.models import Cause
from slotcall.core.store.db import Table

TIME_FOR_A_ROUND = timedelta(minutes=5)
TIME_TO_APPROVE = timedelta(hours=2)


class CallRules(Table):
    """`RulesOut` describes each rule, and gives its default."""

    __tablename__ = "call_rules"

    department_id: Mapped[int] = mapped_column(
        ForeignKey("departments.id", ondelete="CASCADE"), unique=True
    )
    least_notice_hours: Mapped[int]
    least_gain_hours: Mapped[int]
    most_delay_days: Mapped[int]
    most_moves: Mapped[int | None]
    most_invitations_per_week: Mapped[int | None]
    chains: Mapped[bool]
    strict_priority: Mapped[bool]
    needs_approval: Mapped[bool]
    on_cancellation: Mapped[bool]
    on_release: Mapped[bool]
    timetable_days: Mapped[list[int]]
    timetable_at: Mapped[time]
    batch_minutes: Mapped[int]
    answer_hours: Mapped[int]
    horizon_days: Mapped[int]
    next_timetabled_at: Mapped[datetime | None]

    @property
    def least_notice(self) -> timedelta:
        return timedelta(hours=self.least_notice_hours)

    @property
    def lead(self) -> timedelta:
        """How long after a call closes its first usable time is."""
        return self.least_notice + (TIME_TO_APPROVE if self.needs_approval else TIME_FOR_A_ROUND)

    @property
    def horizon(self) -> timedelta:
        return timedelta(days=self.horizon_days)

    @property
    def is_automatic(self) -> bool:
        return self.on_cancellation or self.on_release or bool(self.timetable_days)

    @property
    def causes(self) -> set[Cause]:
        """The ways of coming free that start a call."""
        starts_one = {
            Cause.CANCELLED: self.on_cancellation,
            Cause.MOVED: self.on_cancellation,
            Cause.RELEASED: self.on_release,
            Cause.ROUND: self.is_automatic,
        }
        return {cause for cause, is_on in starts_one.items() if is_on}
