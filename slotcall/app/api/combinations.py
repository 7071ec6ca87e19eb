from typing import Annotated

from fastapi import APIRouter, Body, Response

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import (
    Admin,
    PathId,
    Reader,
    Scheduler,
    TellingScheduler,
)
from slotcall.core.booking import group_changes
from slotcall.core.departments import groups
from slotcall.core.departments.group_schemas import BookingRulesChange, BookingRulesOut
from slotcall.core.departments.models import Department
from slotcall.core.jobs.schemas import JobOut
from slotcall.features.combinations import choosing, requests, studies
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.combinations.schemas import RequestIn, RequestOut, StaffOptionIn

router = APIRouter(tags=["Combinations"])


@router.get("/departments/{department_id}/booking-rules")
def get_booking_rules(caller: Reader, department_id: PathId) -> BookingRulesOut:
    with caller.reading() as tx:
        return groups.rules_of(tx, tx.get(Department, department_id).id)


@router.patch("/departments/{department_id}/booking-rules")
def change_booking_rules(
    caller: Admin, department_id: PathId, body: BookingRulesChange
) -> BookingRulesOut:
    with caller.writing() as tx:
        return group_changes.change(tx, department_id, body)


@router.post("/booking-requests", status_code=202)
async def ask_for_options(
    caller: Scheduler, body: RequestIn, response: Response, prefer: Prefer = ""
) -> JobOut:
    """The job's result is the booking request. Its options are held for five minutes."""
    return await accepted(caller, lambda tx: requests.ask(tx, body).search, prefer, response)


@router.get("/booking-requests/{request_id}")
def get_booking_request(caller: Reader, request_id: PathId) -> RequestOut:
    with caller.reading() as tx:
        return RequestOut.model_validate(tx.get(BookingRequest, request_id))


@router.post("/booking-requests/{request_id}/book")
def book_option(caller: TellingScheduler, request_id: PathId, body: StaffOptionIn) -> RequestOut:
    """All or nothing. After `option_gone`, the request's `replaced_by_id` has fresh options."""
    booked = choosing.choose(
        caller.service, caller.actor, request_id, body.option, body.override_reason
    )
    return RequestOut.model_validate(booked)


@router.post("/booking-requests/{request_id}/release")
def release_options(caller: Scheduler, request_id: PathId) -> RequestOut:
    with caller.writing() as tx:
        return RequestOut.model_validate(requests.release(tx, request_id))


@router.post("/booking-requests/{request_id}/share", status_code=201)
def let_patient_choose(caller: Scheduler, request_id: PathId) -> RequestOut:
    """Write to the patient, who can then ask for options on the same terms from their link."""
    return caller.create(lambda tx: RequestOut.model_validate(requests.share(tx, request_id)))


@router.post("/simulations", status_code=202)
async def simulate_booking(
    caller: Admin, body: studies.StudyIn, response: Response, prefer: Prefer = ""
) -> JobOut:
    return await accepted(caller, lambda tx: studies.start(tx, body), prefer, response)


@router.post("/simulations/{job_id}/adopt", status_code=204)
def adopt_simulation(
    caller: Admin, job_id: PathId, body: Annotated[studies.AdoptionIn | None, Body()] = None
) -> None:
    with caller.writing() as tx:
        studies.adopt(tx, job_id, body or studies.AdoptionIn())
