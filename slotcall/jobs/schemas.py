from datetime import datetime

from pydantic import Field

from slotcall.db import Json
from slotcall.fields import Output
from slotcall.jobs.models import JobStatus


class JobOut(Output):
    id: int
    kind: str
    status: JobStatus
    progress: float = Field(description="From 0 to 1.")
    result: Json | None
    error: str | None
    created_at: datetime
    finished_at: datetime | None
