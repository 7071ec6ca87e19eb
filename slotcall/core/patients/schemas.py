from datetime import date

from pydantic import Field

from slotcall.common.addresses import Email
from slotcall.common.fields import UNCHANGED, BirthDate, Input, Line, Output, PostalAddress
from slotcall.common.language import Language
from slotcall.core.patients.models import CarerGets, Channel


class PatientIn(Input):
    mrn: Line = Field(description="The hospital's record number.")
    name: Line
    email: Email | None = None
    phone: Line | None = None
    born_on: BirthDate | None = None
    language: Language = Language.ENGLISH
    channel: Channel = Field(
        Channel.EMAIL, description="If mail or texts cannot be used, the other is, and then post."
    )
    address: PostalAddress | None = None
    carer_name: Line | None = None
    carer_email: Email | None = None
    carer_phone: Line | None = None
    carer_address: PostalAddress | None = None
    carer_gets: CarerGets = Field(
        CarerGets.NOTHING, description="With `all`, the carer is written to in the patient's place."
    )


class Preferences(Input):
    language: Language = UNCHANGED
    channel: Channel = UNCHANGED
    sms_opted_out: bool = UNCHANGED


class PatientChange(Preferences):
    mrn: Line = UNCHANGED
    name: Line = UNCHANGED
    email: Email | None = UNCHANGED
    phone: Line | None = UNCHANGED
    born_on: BirthDate | None = UNCHANGED
    address: PostalAddress | None = UNCHANGED
    carer_name: Line | None = UNCHANGED
    carer_email: Email | None = UNCHANGED
    carer_phone: Line | None = UNCHANGED
    carer_address: PostalAddress | None = UNCHANGED
    carer_gets: CarerGets = UNCHANGED


class PatientOut(Output):
    id: int
    mrn: str
    name: str
    email: str | None
    phone: str | None
    born_on: date | None
    language: Language
    channel: Channel
    sms_opted_out: bool = Field(description="It holds for the number, whoever shares it.")
    deceased: bool
    address: str | None
    carer_name: str | None
    carer_email: str | None
    carer_phone: str | None
    carer_address: str | None
    carer_gets: CarerGets


class NewPatient(PatientOut):
    possible_duplicates: list[int] = Field(description="Patients who may be the same person.")
