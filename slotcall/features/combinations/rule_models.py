from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.store.db import Json, Table


class BookingRules(Table):
    """`RulesChange` describes the fields."""

    __tablename__ = "booking_rules"

    department_id: Mapped[int] = mapped_column(
        ForeignKey("departments.id", ondelete="CASCADE"), unique=True
    )
    groups: Mapped[list[Json]]
    p1: Mapped[float]
    p2: Mapped[float]
    mrc: Mapped[float]
    single_mrc: Mapped[float]
