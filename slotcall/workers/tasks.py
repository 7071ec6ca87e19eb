"""Every kind of job, and the code that runs it."""

import importlib
import threading

from slotcall.calls.closing import ROUND_JOB
from slotcall.calls.jobs import run_preview, run_round
from slotcall.calls.previews import PREVIEW_JOB
from slotcall.combinations.jobs import run_search, run_study
from slotcall.combinations.requests import SEARCH_JOB
from slotcall.combinations.studies import STUDY_JOB
from slotcall.engines import combinations
from slotcall.jobs.runner import Handler, run_job
from slotcall.service import Service

HANDLERS: dict[str, Handler] = {
    ROUND_JOB: run_round,
    PREVIEW_JOB: run_preview,
    SEARCH_JOB: run_search,
    STUDY_JOB: run_study,
}


def run(service: Service, job_id: int) -> None:
    run_job(service, HANDLERS, job_id)


def warm_up() -> None:
    """In the background, load what someone at a desk may soon be waiting for."""

    def load() -> None:
        importlib.import_module("slotcall.engines.calls.optimal")
        combinations.warm_up(simulator=False)

    threading.Thread(target=load, name="warm-up", daemon=True).start()
