from datetime import datetime

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.features.sending.models import Meaning


class TextReplyOut(Output):
    id: int
    number: str
    body: str
    meaning: Meaning
    answer: str | None = Field(description="What was texted back, without the private link.")
    patient_id: int | None
    referral_id: int | None
    is_shared: bool = Field(description="It may be about another patient who has this number.")
    received_at: datetime
    done_at: datetime | None
