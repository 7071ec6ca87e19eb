"""Wait for a job by looking at its row: often at first, as most are quick."""

import time
from collections.abc import Iterator

from slotcall.core.jobs.models import UNFINISHED, Job
from slotcall.core.jobs.schemas import JobOut
from slotcall.core.store.service import Service

SHORTEST_PAUSE, LONGEST_PAUSE = 0.01, 0.25
PAGE_SECONDS = 2


def look(service: Service, job_id: int) -> JobOut:
    with service.reading() as tx:
        return JobOut.model_validate(tx.get(Job, job_id))


def pauses(seconds: float) -> Iterator[float]:
    """Each is a twenty-fifth of the time waited so far, until that time is up."""
    began = time.monotonic()
    while (waited := time.monotonic() - began) < seconds:
        yield min(LONGEST_PAUSE, max(SHORTEST_PAUSE, waited / 25))


def wait_briefly(service: Service, job_id: int) -> None:
    """So that the next page can mostly show the result, and not a progress bar."""
    for pause in pauses(PAGE_SECONDS):
        if look(service, job_id).status not in UNFINISHED:
            return
        time.sleep(pause)
