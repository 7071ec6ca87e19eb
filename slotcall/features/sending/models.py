from datetime import datetime
from enum import StrEnum
from zoneinfo import ZoneInfo

from sqlalchemy import ForeignKey
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import NEVER_REUSE_IDS, Table


class Meaning(StrEnum):
    CONFIRMED = "confirmed"
    CANNOT_COME = "cannot_come"
    STOP = "stop"
    START = "start"
    OTHER = "other"


class TextReply(Table):
    """A text that came in. It is taken to be about the last that went there, or the next visit."""

    __tablename__ = "text_replies"
    __table_args__ = (NEVER_REUSE_IDS,)

    sid: Mapped[str | None] = mapped_column(unique=True)
    """Twilio's id, as it may deliver one twice."""
    number: Mapped[str] = mapped_column(index=True)
    body: Mapped[str]
    meaning: Mapped[Meaning]
    answer: Mapped[str | None]
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    referral_id: Mapped[int | None] = mapped_column(ForeignKey("referrals.id"), index=True)
    department_id: Mapped[int | None]
    timezone: Mapped[str]
    is_shared: Mapped[bool]
    """Another patient has visits to come that were texted to this number."""
    received_at: Mapped[datetime]
    done_at: Mapped[datetime | None] = mapped_column(index=True)
    """Set at once if staff need do nothing."""
    done_by: Mapped[str | None]

    patient: Mapped[Patient | None] = relationship(lazy="joined")
    referral: Mapped[Referral | None] = relationship(lazy="selectin")

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)
