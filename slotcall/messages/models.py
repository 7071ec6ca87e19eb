from datetime import datetime
from enum import StrEnum

from sqlalchemy import ForeignKey, Index
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.db import Table
from slotcall.patients.models import Referral


class MessageStatus(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"
    KEPT = "kept"
    """There was no mail server to send it through."""


class Message(Table):
    __tablename__ = "messages"
    __table_args__ = (Index(None, "status", "due_at"),)

    referral_id: Mapped[int] = mapped_column(ForeignKey("referrals.id"), index=True)
    kind: Mapped[str]
    uid: Mapped[str] = mapped_column(unique=True)
    """The Message-ID, the same on every attempt."""
    recipient: Mapped[str]
    subject: Mapped[str]
    text: Mapped[str]
    html: Mapped[str]
    calendar: Mapped[str | None]
    link_needed_until: Mapped[datetime]
    status: Mapped[MessageStatus] = mapped_column(default=MessageStatus.PENDING)
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime]
    due_at: Mapped[datetime]
    sent_at: Mapped[datetime | None]

    referral: Mapped[Referral] = relationship(lazy="raise")

    @property
    def link_mark(self) -> str:
        """Stands in the bodies for the private link, which is made only as the mail is sent.

        It is random, so no text that a user typed can be mistaken for it.
        """
        return f"link:{self.uid.partition('@')[0]}"

    @property
    def readable_text(self) -> str:
        return self.text.replace(self.link_mark, "[private link]")
