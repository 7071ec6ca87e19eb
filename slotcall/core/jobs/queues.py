"""Two queues, so that a long search never delays someone who is waiting at a desk."""

from enum import StrEnum


class Queue(StrEnum):
    INTERACTIVE = "interactive"
    BATCH = "batch"
