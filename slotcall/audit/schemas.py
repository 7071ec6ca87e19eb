from datetime import datetime

from slotcall.db import Json
from slotcall.fields import Output


class AuditEntryOut(Output):
    id: int
    at: datetime
    actor_kind: str
    actor: str
    action: str
    subject: str
    subject_id: int
    details: Json
