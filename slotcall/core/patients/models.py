from datetime import date, datetime
from enum import StrEnum
from typing import NamedTuple

from sqlalchemy import ForeignKey, event, false, true
from sqlalchemy.orm import Mapped, mapped_column, relationship, validates

from slotcall.common.language import Language
from slotcall.common.spelling import folded, number_key
from slotcall.core.patients import terms
from slotcall.core.store.db import NEVER_REUSE_IDS, Table, rare_list

ERASED = "erased-"
"""How the record number of an erased patient begins."""


class Channel(StrEnum):
    EMAIL = "email"
    SMS = "sms"
    POST = "post"
    NONE = "none"


class CarerGets(StrEnum):
    NOTHING = "nothing"
    COPIES = "copies"
    ALL = "all"
    """In the patient's place."""


class Contact(NamedTuple):
    name: str
    email: str | None
    phone: str | None
    address: str | None


CARER = ("carer_name", "carer_email", "carer_phone", "carer_address", "carer_gets")
WHERE_MESSAGES_GO = ("email", "phone", "address", "channel", "sms_opted_out", *CARER)
CORRECTABLE = ("email", "phone", "address", "language", "channel")
SEARCHED = ("mrn", "name", "email", "phone", "born_on", "carer_phone", "old_keys")


class Patient(Table):
    __tablename__ = "patients"
    __table_args__ = (NEVER_REUSE_IDS,)

    mrn: Mapped[str]
    name: Mapped[str]
    email: Mapped[str | None]
    phone: Mapped[str | None]
    address: Mapped[str | None]
    born_on: Mapped[date | None] = mapped_column(index=True)
    deceased: Mapped[bool] = mapped_column(default=False, server_default=false())
    language: Mapped[Language] = mapped_column(default=Language.ENGLISH, server_default="en")
    channel: Mapped[Channel] = mapped_column(default=Channel.EMAIL, server_default="email")
    sms_opted_out: Mapped[bool] = mapped_column(default=False, server_default=false())
    """Their present number has. See `opt_outs`."""
    carer_name: Mapped[str | None]
    carer_email: Mapped[str | None]
    carer_phone: Mapped[str | None]
    carer_address: Mapped[str | None]
    carer_gets: Mapped[CarerGets] = mapped_column(
        default=CarerGets.NOTHING, server_default="nothing"
    )
    corrected: Mapped[list[list[str]]] = rare_list()
    """Each field and value that was put right here, until another system shows that it knows."""
    mrn_key: Mapped[str] = mapped_column(unique=True)
    number_key: Mapped[str] = mapped_column(index=True, server_default="")
    name_key: Mapped[str] = mapped_column(index=True)
    old_keys: Mapped[str | None]
    """Those of `old_numbers` again, since a search that joined them would be far slower."""
    terms: Mapped[str] = mapped_column(server_default="")
    """What a search finds them by. It follows the fields in `SEARCHED`."""

    old_numbers: Mapped[list["OldNumber"]] = relationship(
        lazy="select", order_by="OldNumber.id", cascade="all, delete-orphan"
    )
    identifiers: Mapped[list["Identifier"]] = relationship(
        lazy="select", order_by="Identifier.id", cascade="all, delete-orphan"
    )

    @property
    def is_erased(self) -> bool:
        return self.mrn.startswith(ERASED)

    def gather_old_keys(self) -> None:
        self.old_keys = (
            " ".join(f"{old.mrn_key} {old.name_key}" for old in self.old_numbers) or None
        )

    @validates("mrn", "name")
    def _keep_key(self, field: str, text: str) -> str:
        setattr(self, f"{field}_key", folded(text))
        if field == "mrn":
            self.number_key = number_key(text)
        return text


@event.listens_for(Patient, "before_insert")
@event.listens_for(Patient, "before_update")
def _keep_terms(_mapper: object, _connection: object, patient: Patient) -> None:
    patient.terms = terms.of(*(getattr(patient, name) for name in SEARCHED))


class Identifier(Table):
    """A number that another system knows the patient by. It is unique only within its issuer."""

    __tablename__ = "identifiers"
    __table_args__ = (NEVER_REUSE_IDS,)

    patient_id: Mapped[int] = mapped_column(
        ForeignKey("patients.id", ondelete="CASCADE"), index=True
    )
    issuer: Mapped[str]
    """Empty if the sender named none."""
    value: Mapped[str]
    number_key: Mapped[str] = mapped_column(index=True)


class OldNumber(Table):
    """What is left of a duplicate record once it is merged. It still finds the patient."""

    __tablename__ = "old_numbers"

    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    former_id: Mapped[int] = mapped_column(unique=True)
    mrn: Mapped[str]
    name: Mapped[str]
    mrn_key: Mapped[str] = mapped_column(unique=True)
    number_key: Mapped[str] = mapped_column(index=True, server_default="")
    name_key: Mapped[str]


class Engagement(Table):
    """Time that a patient cannot be booked in, though it is no appointment. Its owner keeps it."""

    __tablename__ = "engagements"

    patient_id: Mapped[int] = mapped_column(ForeignKey("patients.id"), index=True)
    source: Mapped[str] = mapped_column(unique=True)
    """What it stands for, such as "surgery 12"."""
    start: Mapped[datetime]
    end: Mapped[datetime] = mapped_column(index=True)
    is_timed: Mapped[bool]
    """If not, they are only expected in this span, and staff may still book a visit in it."""
    is_surgery: Mapped[bool] = mapped_column(default=True, server_default=true())


class OptOut(Table):
    """A number that is not texted. It is kept as a hash, since it must outlast an erasure."""

    __tablename__ = "opt_outs"

    number_hash: Mapped[str] = mapped_column(unique=True)
    until: Mapped[datetime | None]
    """Set for a landline. None if it said STOP."""
