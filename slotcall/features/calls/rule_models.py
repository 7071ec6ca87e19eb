from datetime import datetime, time, timedelta

from sqlalchemy import ColumnElement, ForeignKey, false
from sqlalchemy.ext.hybrid import hybrid_method, hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.booking.models import Cause
from slotcall.core.booking.times import TIME_TO_TRAVEL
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
    rolling: Mapped[bool] = mapped_column(server_default=false())
    on_cancellation: Mapped[bool]
    on_release: Mapped[bool]
    timetable_days: Mapped[list[int]]
    timetable_at: Mapped[time]
    batch_minutes: Mapped[int]
    answer_hours: Mapped[int]
    horizon_days: Mapped[int]
    next_timetabled_at: Mapped[datetime | None]
    asked_in_waves: Mapped[int] = mapped_column(default=0, server_default="0")

    @property
    def least_notice(self) -> timedelta:
        return timedelta(hours=self.least_notice_hours)

    @property
    def time_to_apply(self) -> timedelta:
        return TIME_TO_APPROVE if self.needs_approval else TIME_FOR_A_ROUND

    @property
    def lead(self) -> timedelta:
        """How long after a call closes its first usable time is."""
        return self.least_notice + self.time_to_apply

    @property
    def humane_lead(self) -> timedelta:
        """The same, where Slotcall chooses the deadline."""
        return max(self.least_notice, TIME_TO_TRAVEL) + self.time_to_apply

    @property
    def horizon(self) -> timedelta:
        return timedelta(days=self.horizon_days)

    @hybrid_property
    def is_automatic(self) -> bool:
        return self.on_cancellation or self.on_release or bool(self.timetable_days)

    @is_automatic.inplace.expression
    @classmethod
    def _is_automatic(cls) -> ColumnElement[bool]:
        return cls.on_cancellation | cls.on_release | cls.next_timetabled_at.is_not(None)

    @hybrid_method
    def calls_on(self, cause: Cause) -> bool:
        """Whether time that comes free in this way starts a call, unless the department rolls."""
        if cause is Cause.ROUND:
            return self.is_automatic
        return self.on_release if cause is Cause.RELEASED else self.on_cancellation

    @property
    def causes(self) -> set[Cause]:
        return set() if self.rolling else set(filter(self.calls_on, Cause))
