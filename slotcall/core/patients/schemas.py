from datetime import date

from pydantic import Field

from slotcall.common.addresses import Email
from slotcall.common.fields import UNCHANGED, BirthDate, Input, Line, Output
from slotcall.common.language import Language
from slotcall.core.patients.models import Channel


class PatientIn(Input):
    mrn: Line = Field(description="The hospital's record number.")
    name: Line
    email: Email | None = None
    phone: Line | None = None
    born_on: BirthDate | None = None
    language: Language = Language.ENGLISH
    channel: Channel = Field(Channel.EMAIL, description="If it cannot be used, the other one is.")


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


class PatientOut(Output):
    id: int
    mrn: str
    name: str
    email: str | None
    phone: str | None
    born_on: date | None
    language: Language
    channel: Channel
    sms_opted_out: bool
    deceased: bool


class NewPatient(PatientOut):
    possible_duplicates: list[int] = Field(description="Patients who may be the same person.")
