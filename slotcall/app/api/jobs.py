import asyncio
import re
from collections.abc import Callable
from typing import Annotated

from fastapi import APIRouter, Header, Response
from fastapi.concurrency import run_in_threadpool

from slotcall.app.web.callers import Caller, KeyHolder, PathId, Reader
from slotcall.core.jobs import waiting
from slotcall.core.jobs.models import UNFINISHED, Job
from slotcall.core.jobs.schemas import JobOut
from slotcall.core.store.service import Transaction
from slotcall.features.privacy import confinement

router = APIRouter(tags=["Jobs"])

LONGEST_WAIT = 120

_PREFER = f"`wait=N` holds the reply until the job ends, or for N seconds (1 to {LONGEST_WAIT})."
Prefer = Annotated[str, Header(description=_PREFER)]


@router.get("/jobs/{job_id}")
async def get_job(caller: Reader, job_id: PathId, prefer: Prefer = "") -> JobOut:
    if caller.actor.confine:
        await run_in_threadpool(confinement.require_own_job, caller.service, caller.actor, job_id)
    return await wait_for(caller, job_id, prefer)


async def accepted(
    caller: KeyHolder, start: Callable[[Transaction], Job], prefer: str, response: Response
) -> JobOut:
    """Start a job, and make the route's reply."""
    job_id = await run_in_threadpool(caller.create, lambda tx: start(tx).id)
    response.headers["Location"] = f"/api/v1/jobs/{job_id}"
    return await wait_for(caller, job_id, prefer)


async def wait_for(caller: Caller, job_id: int, prefer: str) -> JobOut:
    """Waiting holds no thread and no connection."""
    asked = re.search(r'\bwait\s*=\s*"?([0-9]{1,9})', prefer, re.IGNORECASE)
    for pause in waiting.pauses(min(int(asked[1]) if asked else 0, LONGEST_WAIT)):
        job = await run_in_threadpool(waiting.look, caller.service, job_id)
        if job.status not in UNFINISHED:
            return job
        await asyncio.sleep(pause)
    return await run_in_threadpool(waiting.look, caller.service, job_id)
