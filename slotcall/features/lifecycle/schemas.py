from pydantic import Field

from slotcall.common.fields import UNCHANGED, Id, Input
from slotcall.core.patients.schemas import PatientChange


class RecordChange(PatientChange):
    deceased: bool = UNCHANGED


class MergeIn(Input):
    into_id: Id = Field(description="The record that is kept.")
