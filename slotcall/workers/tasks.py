"""Every kind of job, and the code that runs it."""

import importlib
import threading

from slotcall.core.jobs.runner import Handler, run_job
from slotcall.core.store.service import Service
from slotcall.engines import combinations, theatre
from slotcall.features.calls import closing, previews
from slotcall.features.calls import jobs as call_jobs
from slotcall.features.clinic_day import jobs as clinic_jobs
from slotcall.features.clinic_day import searches
from slotcall.features.combinations import jobs as booking_jobs
from slotcall.features.combinations import requests, studies
from slotcall.features.exchange.sheets import uploads
from slotcall.features.theatre import advice, planning
from slotcall.features.theatre import jobs as theatre_jobs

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
    threading.Thread(target=load_engines, name="warm-up", daemon=True).start()


def load_engines() -> None:
    """Load what someone at a desk may soon be waiting for."""
    importlib.import_module("slotcall.engines.calls.optimal")
    combinations.warm_up(simulator=False)
    theatre.warm_up(only_desk=True)
