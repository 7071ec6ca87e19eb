from datetime import datetime

from pydantic import ConfigDict, Field

from slotcall.common.fields import Id, Input, Line, Output
from slotcall.features.exchange.models import InboundStatus


class Answers(Input):
    """About patients whose number is known here, but whose name or date of birth disagrees."""

    same_person: list[Line] = Field(
        [], max_length=1000, description="Their numbers. The record takes the new details."
    )
    other_person: list[Line] = Field(
        [], max_length=1000, description="Their numbers. Each is added as a new patient."
    )


class Bundling(Answers):
    model_config = ConfigDict(extra="ignore")  # A FHIR client may add `_format`.

    department_id: Id | None = None


class InboundOut(Output):
    id: int
    sender: str
    control_id: str
    event: str
    status: InboundStatus
    cause: str | None
    appointment_id: int | None
    received_at: datetime


class OrderCodeIn(Input):
    code: Line
    visit_type_id: Id | None
