from datetime import date, datetime
from enum import StrEnum
from typing import TYPE_CHECKING, TypeAlias, TypeVar

from sqlalchemy import (
    CheckConstraint,
    ColumnElement,
    ForeignKey,
    Index,
    SQLColumnExpression,
    UniqueConstraint,
    false,
    text,
    type_coerce,
)
from sqlalchemy.orm import Mapped, column_property, mapped_column

from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.departments.models import Block
from slotcall.core.store import due
from slotcall.core.store.db import NEVER_REUSE_IDS, Json, Table, UtcDateTime, rare_list

_T = TypeVar("_T")
_Value: TypeAlias = _T | SQLColumnExpression[_T]
_BOOKED = text("appointment_id IS NOT NULL")
_SPECIAL = text("extra OR reserved OR visit_type_ids IS NOT NULL")


class Slot(Table):
    """Points to at most one appointment, so double booking cannot be stored.

    A migration also forbids overlaps on a resource: by an exclusion constraint on
    PostgreSQL, and by triggers on SQLite.
    """

    __tablename__ = "slots"
    __table_args__ = (
        CheckConstraint('start < "end"', name="runs_forward"),
        UniqueConstraint("resource_id", "start"),
        Index(
            "ix_slots_special",
            "resource_id",
            "start",
            postgresql_where=_SPECIAL,
            sqlite_where=_SPECIAL,
        ),
        # Without the free ones, or a search for free time may begin with all that were never used.
        Index("ix_slots_booked", "appointment_id", postgresql_where=_BOOKED, sqlite_where=_BOOKED),
        NEVER_REUSE_IDS,
    )

    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"))
    held_for: Mapped[int | None] = mapped_column(index=True)
    """The id of a patient: see `holds`. It means nothing once `held_until` has passed."""
    held_until: Mapped[datetime | None]
    reserved: Mapped[bool] = mapped_column(default=False, server_default=false())
    """For inpatients, until `release_at` if that is set."""
    release_at: Mapped[datetime | None] = mapped_column(index=True)
    generated: Mapped[bool] = mapped_column(default=False, server_default=false())
    """From weekly hours, so that it goes when they change."""
    extra: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Outside the resource's hours. It is there for its appointment alone, and goes with it."""
    visit_type_ids: Mapped[list[int]] = rare_list()
    """The only types that it is for. With none, it is for any visit."""
    if TYPE_CHECKING:
        planned: Mapped[bool]

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)


class PlannedTime(Table):
    """A resource's time that a clinic day has taken over. It is booked only at its openings."""

    __tablename__ = "planned_times"
    __table_args__ = (Index(None, "resource_id", "end"),)

    clinic_day_id: Mapped[int] = mapped_column(ForeignKey("clinic_days.id"), index=True)
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id", ondelete="CASCADE"))
    start: Mapped[datetime]
    end: Mapped[datetime]

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)

    @classmethod
    def touches(
        cls, resource_id: _Value[int], start: _Value[datetime], end: _Value[datetime]
    ) -> ColumnElement[bool]:
        during = cls.resource_id == resource_id, cls.end > start, cls.start < end
        # None lasts two days, so the index can pass over all that come later.
        soon = cls.end < due.Shifted(type_coerce(end, UtcDateTime), 2 * MINUTES_PER_DAY)
        return due.any_row(cls, *during, soon)


IS_PLANNED = PlannedTime.touches(Slot.resource_id, Slot.start, Slot.end)
Slot.planned = column_property(IS_PLANNED)


class Opening(Table):
    """One patient's arrival in planned time. Unlike slots, openings may overlap."""

    __tablename__ = "openings"
    __table_args__ = (Index(None, "resource_id", "start"), NEVER_REUSE_IDS)

    clinic_day_id: Mapped[int] = mapped_column(ForeignKey("clinic_days.id"), index=True)
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id", ondelete="CASCADE"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    visit_type_ids: Mapped[list[int]] = rare_list()
    """With none, it was made for one visit, and is offered to nobody else."""
    appointment_id: Mapped[int | None] = mapped_column(ForeignKey("appointments.id"), index=True)
    held_for: Mapped[int | None]
    held_until: Mapped[datetime | None]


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


class Cause(StrEnum):
    """How time came free."""

    CANCELLED = "cancelled"
    MOVED = "moved"
    """Staff, or the patient, moved an appointment."""
    ROUND = "round"
    RELEASED = "released"
    """Slots were added."""


class Vacancy(Table):
    __tablename__ = "vacancies"
    __table_args__ = (
        Index(None, "department_id", "pending", "cause", "start"),
        Index(None, "resource_id", "start"),
    )

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    resource_id: Mapped[int] = mapped_column(ForeignKey("resources.id", ondelete="CASCADE"))
    start: Mapped[datetime]
    end: Mapped[datetime]
    cause: Mapped[Cause]
    at: Mapped[datetime]
    pending: Mapped[bool] = mapped_column(default=True)
    """No call has been tried on it yet."""

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)
