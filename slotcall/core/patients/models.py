import unicodedata
from datetime import date
from enum import StrEnum

from sqlalchemy import false
from sqlalchemy.orm import Mapped, mapped_column, validates

from slotcall.common.language import Language
from slotcall.core.store.db import NEVER_REUSE_IDS, Table


def folded(text: str) -> str:
    """Text without case or accents, to compare and sort in the same way on every database."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class Channel(StrEnum):
    EMAIL = "email"
    SMS = "sms"
    NONE = "none"


class Patient(Table):
    __tablename__ = "patients"
    __table_args__ = (NEVER_REUSE_IDS,)

    mrn: Mapped[str]
    name: Mapped[str]
    email: Mapped[str | None]
    phone: Mapped[str | None]
    born_on: Mapped[date | None]
    language: Mapped[Language] = mapped_column(default=Language.ENGLISH, server_default="en")
    channel: Mapped[Channel] = mapped_column(default=Channel.EMAIL, server_default="email")
    sms_opted_out: Mapped[bool] = mapped_column(default=False, server_default=false())
    mrn_key: Mapped[str] = mapped_column(unique=True)
    name_key: Mapped[str] = mapped_column(index=True)

    @validates("mrn", "name")
    def _keep_key(self, field: str, text: str) -> str:
        setattr(self, f"{field}_key", folded(text))
        return text
