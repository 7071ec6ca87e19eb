from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from sqlalchemy import CheckConstraint, ForeignKey, UniqueConstraint, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.store.db import NEVER_REUSE_IDS, Table


class Department(Table):
    __tablename__ = "departments"
    __table_args__ = (CheckConstraint("slot_minutes > 0", name="slot_length"), NEVER_REUSE_IDS)

    name: Mapped[str] = mapped_column(unique=True)
    timezone: Mapped[str]
    slot_minutes: Mapped[int]
    location: Mapped[str | None]
    phone: Mapped[str | None]
    holidays: Mapped[str | None]
    reminder_hours: Mapped[int | None]
    asks_birth_date: Mapped[bool] = mapped_column(default=False, server_default=false())
    keeps_worklist: Mapped[bool] = mapped_column(default=False, server_default=false())

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def slot(self) -> timedelta:
        return timedelta(minutes=self.slot_minutes)

    def is_reminding(self, start: datetime, now: datetime) -> bool:
        return start <= now + timedelta(hours=self.reminder_hours or 0)

    def today(self, now: datetime) -> date:
        return now.astimezone(self.zone).date()


class Resource(Table):
    __tablename__ = "resources"
    __table_args__ = (UniqueConstraint("department_id", "name"), NEVER_REUSE_IDS)

    department_id: Mapped[int] = mapped_column(ForeignKey("departments.id"))
    name: Mapped[str]

    department: Mapped[Department] = relationship(lazy="joined")
