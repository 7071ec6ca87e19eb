"""Every kind of job, and the code that runs it."""

import importlib
import threading

from slotcall.calls import closing, previews
from slotcall.calls import jobs as call_jobs
from slotcall.clinic_day import jobs as clinic_jobs
from slotcall.clinic_day import searches
from slotcall.combinations import jobs as booking_jobs
from slotcall.combinations import requests, studies
from slotcall.engines import combinations, theatre
from slotcall.exchange.sheets import uploads
from slotcall.jobs.runner import Handler, run_job
from slotcall.service import Service
from slotcall.theatre import advice, planning
from slotcall.theatre import jobs as theatre_jobs

HANDLERS: dict[str, Handler] = {
    closing.ROUND_JOB: call_jobs.run_round,
    previews.PREVIEW_JOB: call_jobs.run_preview,
    requests.SEARCH_JOB: booking_jobs.run_search,
    studies.STUDY_JOB: booking_jobs.run_study,
    planning.PLAN_JOB: theatre_jobs.run_plan,
    advice.ADVICE_JOB: theatre_jobs.run_advice,
    searches.SEARCH_JOB: clinic_jobs.run_search,
    uploads.IMPORT_JOB: uploads.run_import,
}


def run(service: Service, job_id: int) -> None:
    run_job(service, HANDLERS, job_id)


def warm_up() -> None:
    """In the background, load what someone at a desk may soon be waiting for."""

    def load() -> None:
        importlib.import_module("slotcall.engines.calls.optimal")
        combinations.warm_up(simulator=False)
        theatre.warm_up(only_desk=True)

    threading.Thread(target=load, name="warm-up", daemon=True).start()
