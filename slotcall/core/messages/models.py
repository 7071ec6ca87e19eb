from datetime import datetime
from enum import StrEnum
from zoneinfo import ZoneInfo

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.departments.models import Surgeon
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.store.db import Table


class MessageStatus(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"
    KEPT = "kept"
    """There was no mail server to send it through."""
    DROPPED = "dropped"
    """It was out of date before it could be sent."""


class Outgoing(Table):
    """Whatever is sent, and tried again until it arrives."""

    __abstract__ = True

    status: Mapped[MessageStatus] = mapped_column(default=MessageStatus.PENDING)
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime]
    due_at: Mapped[datetime]


class Message(Outgoing):
    __tablename__ = "messages"
    __table_args__ = (Index(None, "status", "due_at"),)

    referral_id: Mapped[int | None] = mapped_column(ForeignKey("referrals.id"), index=True)
    """The referral that its private link opens, if it has one."""
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"), index=True)
    surgeon_id: Mapped[int | None] = mapped_column(ForeignKey("surgeons.id"))
    timezone: Mapped[str]
    kind: Mapped[str]
    uid: Mapped[str] = mapped_column(unique=True)
    """The Message-ID, the same on every attempt."""
    channel: Mapped[Channel] = mapped_column(default=Channel.EMAIL, server_default="email")
    recipient: Mapped[str]
    subject: Mapped[str]
    text: Mapped[str]
    html: Mapped[str]
    sms: Mapped[str | None]
    """It has every form, so that it can go by another channel if one fails."""
    calendar: Mapped[str | None]
    link_needed_until: Mapped[datetime]
    sent_at: Mapped[datetime | None]

    patient: Mapped[Patient | None] = relationship(lazy="select")
    surgeon: Mapped[Surgeon | None] = relationship(lazy="select")

    @property
    def person(self) -> Patient | Surgeon | None:
        return self.patient or self.surgeon

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def link_mark(self) -> str:
        """Stands in the bodies for the private link, which is made only as the mail is sent.

        It is random, so no text that a user typed can be mistaken for it.
        """
        return f"link:{self.uid.partition('@')[0]}"

    @property
    def readable_text(self) -> str:
        text = self.sms if self.channel is Channel.SMS and self.sms else self.text
        return text.replace(self.link_mark, "[private link]")
