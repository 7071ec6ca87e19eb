"""Every kind of job, and the code that runs it."""

import importlib
import threading

from slotcall.calls.closing import ROUND_JOB
from slotcall.calls.jobs import run_preview, run_round
from slotcall.calls.previews import PREVIEW_JOB
from slotcall.jobs.runner import Handler, run_job
from slotcall.service import Service

HANDLERS: dict[str, Handler] = {ROUND_JOB: run_round, PREVIEW_JOB: run_preview}


def run(service: Service, job_id: int) -> None:
    run_job(service, HANDLERS, job_id)


def warm_up() -> None:
    """Load the default solver in the background, so that the first job need not."""
    solver = "slotcall.engines.calls.optimal"
    threading.Thread(target=importlib.import_module, args=[solver], name="warm-up").start()
