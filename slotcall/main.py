"""The web application: the API, the console and the patients' pages."""

from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from slotcall.accounts import pages as account_pages
from slotcall.accounts import sign_in_pages
from slotcall.audit import api as audit_api
from slotcall.audit import pages as audit_pages
from slotcall.booking import api as booking_api
from slotcall.booking import appointment_pages, slot_pages
from slotcall.booking import pages as calendar_pages
from slotcall.calls import answer_pages, preview_pages, rule_pages
from slotcall.calls import api as call_api
from slotcall.calls import pages as call_pages
from slotcall.departments import api as department_api
from slotcall.departments import pages as department_pages
from slotcall.jobs import api as job_api
from slotcall.messages import api as message_api
from slotcall.messages import pages as message_pages
from slotcall.overview import pages as overview_pages
from slotcall.patients import api as patient_api
from slotcall.patients import availability_pages, referral_pages
from slotcall.patients import pages as patient_pages
from slotcall.portal import answer_pages as portal_answer_pages
from slotcall.portal import api as portal_api
from slotcall.portal import availability_pages as portal_availability_pages
from slotcall.portal import leaving_pages
from slotcall.portal import pages as portal_pages
from slotcall.reports import api as report_api
from slotcall.reports import pages as report_pages
from slotcall.service import Service
from slotcall.web import problems
from slotcall.web.headers import with_safe_headers

API = (
    department_api,
    patient_api,
    booking_api,
    call_api,
    portal_api,
    report_api,
    job_api,
    message_api,
    audit_api,
)
PAGES = (
    sign_in_pages,
    overview_pages,
    calendar_pages,
    slot_pages,
    appointment_pages,
    patient_pages,
    referral_pages,
    availability_pages,
    call_pages,
    answer_pages,
    preview_pages,
    rule_pages,
    report_pages,
    department_pages,
    message_pages,
    audit_pages,
    account_pages,
    portal_pages,
    portal_answer_pages,
    portal_availability_pages,
    leaving_pages,
)

health = APIRouter(tags=["Health"])


@health.get("/healthz")
async def is_alive() -> dict[str, str]:
    return {"status": "ok"}


def create_app(service: Service) -> FastAPI:
    # Hospital networks block CDNs, so /docs is served from an installed package.
    app: FastAPI = FastAPIOffline(
        title="Slotcall",
        version=version("slotcall"),
        summary="Gives freed slots to the patients who need them most.",
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.service = service
    refusal = {
        "description": "A refusal",
        "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        "model": problems.Problem,
    }
    for feature in API:
        app.include_router(feature.router, prefix="/api/v1", responses={"4XX": refusal})
    for feature in PAGES:
        app.include_router(feature.router, include_in_schema=False)
    app.include_router(health)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "web" / "static"))
    app.add_middleware(with_safe_headers)
    problems.install(app)
    return app
