from datetime import datetime
from enum import StrEnum
from zoneinfo import ZoneInfo

from sqlalchemy import ForeignKey, Index, false
from sqlalchemy.orm import Mapped, mapped_column, relationship

from slotcall.core.departments.models import Surgeon
from slotcall.core.patients.models import Channel, Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.db import Json, Table, rare_list


class MessageStatus(StrEnum):
    PENDING = "pending"
    SENT = "sent"
    FAILED = "failed"
    KEPT = "kept"
    """There was no mail server to send it through."""
    DROPPED = "dropped"
    """It was out of date before it could be sent."""
    TO_PRINT = "to_print"
    UNREACHED = "unreached"
    """There never was an address. It stands for what staff must tell the patient."""
    HELD = "held"
    """The master has yet to accept a change to a visit that it is about."""


UNSENT = (
    *(MessageStatus.PENDING, MessageStatus.FAILED, MessageStatus.HELD),
    *(MessageStatus.TO_PRINT, MessageStatus.UNREACHED),
)


class Outgoing(Table):
    """Whatever is sent, and tried again until it arrives."""

    __abstract__ = True

    status: Mapped[MessageStatus] = mapped_column(default=MessageStatus.PENDING)
    attempts: Mapped[int] = mapped_column(default=0)
    error: Mapped[str | None]
    created_at: Mapped[datetime]
    due_at: Mapped[datetime]


class Message(Outgoing):
    """Its address and its words are as they were last decided. Sending decides them again."""

    __tablename__ = "messages"
    __table_args__ = (
        Index(None, "status", "due_at", "id"),
        Index(None, "patient_id", "status"),
        Index(None, "surgeon_id", "status"),
    )

    referral_id: Mapped[int | None] = mapped_column(ForeignKey("referrals.id"), index=True)
    """The referral that its private link opens, if it has one."""
    patient_id: Mapped[int | None] = mapped_column(ForeignKey("patients.id"))
    surgeon_id: Mapped[int | None] = mapped_column(ForeignKey("surgeons.id"))
    department_id: Mapped[int | None]
    is_copy: Mapped[bool] = mapped_column(default=False, server_default=false())
    """For the patient's carer."""
    timezone: Mapped[str]
    kind: Mapped[str]
    about: Mapped[Json | None]
    """What it takes to write it afresh. None if it was written before schema 0011."""
    uid: Mapped[str] = mapped_column(unique=True)
    """The Message-ID, the same on every attempt."""
    channel: Mapped[Channel] = mapped_column(default=Channel.EMAIL, server_default="email")
    recipient: Mapped[str] = mapped_column(index=True)
    refusals: Mapped[list[Json]] = rare_list()
    """Each `address` that it did not reach, with the `cause`."""
    subject: Mapped[str]
    text: Mapped[str]
    html: Mapped[str]
    sms: Mapped[str | None]
    calendar: Mapped[str | None]
    link_needed_until: Mapped[datetime]
    sent_at: Mapped[datetime | None]
    batch: Mapped[int | None] = mapped_column(index=True)
    """Shared by the letters that were printed together."""
    tell_by: Mapped[datetime | None] = mapped_column(index=True)
    """While the patient has yet to hear this news of a visit: the first time that it concerns."""
    told_at: Mapped[datetime | None]
    told_by: Mapped[str | None]

    referral: Mapped[Referral | None] = relationship(lazy="select")
    patient: Mapped[Patient | None] = relationship(lazy="select")
    surgeon: Mapped[Surgeon | None] = relationship(lazy="select")
    mentions: Mapped[list["Mention"]] = relationship(
        lazy="select", order_by="Mention.id", passive_deletes=True
    )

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


class Mention(Table):
    """What a message says of one appointment or clinic visit, so that later news can replace it."""

    __tablename__ = "mentions"

    message_id: Mapped[int] = mapped_column(
        ForeignKey("messages.id", ondelete="CASCADE"), index=True
    )
    is_copy: Mapped[bool]
    department_id: Mapped[int | None]
    uid: Mapped[str] = mapped_column(index=True)
    """That of the visit's calendar entry."""
    start: Mapped[datetime]
    stands: Mapped[bool]
    left: Mapped[datetime | None]
    changes: Mapped[list[str]] = rare_list()
