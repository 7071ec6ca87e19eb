from datetime import datetime

from slotcall.common.fields import Output
from slotcall.core.store.db import Json


class AuditEntryOut(Output):
    id: int
    at: datetime
    actor_kind: str
    actor: str
    action: str
    subject: str
    subject_id: int
    details: Json
