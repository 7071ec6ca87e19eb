from datetime import datetime
from enum import StrEnum

from sqlalchemy import Index
from sqlalchemy.orm import Mapped, mapped_column

from slotcall.core.jobs.queues import Queue
from slotcall.core.store.db import Json, Table


class JobStatus(StrEnum):
    QUEUED = "queued"
    RUNNING = "running"
    SUCCEEDED = "succeeded"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (JobStatus.QUEUED, JobStatus.RUNNING)


class Job(Table):
    __tablename__ = "jobs"
    __table_args__ = (Index(None, "status", "due_at"), Index(None, "kind", "id"))

    kind: Mapped[str]
    queue: Mapped[Queue]
    arguments: Mapped[Json]
    status: Mapped[JobStatus] = mapped_column(default=JobStatus.QUEUED)
    progress: Mapped[float] = mapped_column(default=0.0)
    result: Mapped[Json | None]
    error: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    due_at: Mapped[datetime]
    """When the sweep steps in: a queued job is woken again, a running one has lost its lease."""
    created_at: Mapped[datetime]
    finished_at: Mapped[datetime | None]
