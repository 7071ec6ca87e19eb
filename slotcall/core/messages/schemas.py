from datetime import datetime

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.core.messages.models import MessageStatus
from slotcall.core.patients.models import Channel


class Bounce(Output):
    address: str
    cause: str


class MessageOut(Output):
    id: int
    referral_id: int | None
    patient_id: int | None
    surgeon_id: int | None
    is_copy: bool = Field(description="It is for the patient's carer.")
    kind: str
    channel: Channel
    recipient: str
    subject: str
    text: str = Field(validation_alias="readable_text", description="Without the private link.")
    calendar: str | None
    status: MessageStatus
    attempts: int
    error: str | None
    created_at: datetime
    sent_at: datetime | None
    refusals: list[Bounce] = Field(description="The addresses that it did not reach.")
    told_at: datetime | None = Field(description="When staff told them, or they made the change.")


class Requeued(Output):
    count: int
