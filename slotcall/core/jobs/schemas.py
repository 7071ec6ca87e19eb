from datetime import datetime

from pydantic import Field

from slotcall.common.fields import Output
from slotcall.core.jobs.models import JobStatus
from slotcall.core.store.db import Json


class JobOut(Output):
    id: int
    kind: str
    status: JobStatus
    progress: float = Field(description="From 0 to 1.")
    result: Json | None
    error: str | None
    created_at: datetime
    finished_at: datetime | None
