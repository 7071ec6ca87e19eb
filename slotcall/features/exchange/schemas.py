from datetime import datetime

from slotcall.common.fields import Output
from slotcall.features.exchange.models import InboundStatus


class InboundOut(Output):
    id: int
    sender: str
    control_id: str
    event: str
    status: InboundStatus
    cause: str | None
    appointment_id: int | None
    received_at: datetime
