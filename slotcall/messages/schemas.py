from datetime import datetime

from pydantic import Field

from slotcall.fields import Output
from slotcall.messages.models import MessageStatus
from slotcall.patients.models import Channel


class MessageOut(Output):
    id: int
    referral_id: int | None
    patient_id: int | None
    surgeon_id: int | None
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
