from collections.abc import Callable
from http import HTTPStatus
from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request, Response
from fastapi.responses import JSONResponse

from slotcall.app.web.callers import FreeReader, Importer, KeyHolder, Scheduler, TellingScheduler
from slotcall.app.web.problems import FHIR_TYPE
from slotcall.common.errors import Conflict
from slotcall.core.accounts.roles import Role
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import booking, bundles, finding, search
from slotcall.features.exchange.fhir.arguments import Arguments
from slotcall.features.exchange.schemas import Bundling
from slotcall.features.privacy import readings

Resource = Annotated[dict[str, Any], Body()]
Asked = Annotated[Bundling, Query()]


class FhirResponse(JSONResponse):
    media_type = FHIR_TYPE


router = APIRouter(prefix="/fhir", tags=["FHIR R4"], default_response_class=FhirResponse)


@router.get("/metadata")
def get_capability_statement(caller: FreeReader) -> dict[str, Any]:
    with caller.reading() as tx:
        return search.capabilities(tx)


@router.get("/Appointment/$find")
def find_appointments(caller: FreeReader, request: Request) -> dict[str, Any]:
    """IHE's ITI-115. It needs a `referral-identifier` or a `visit-type`."""
    return find_appointments_by_post(caller, {}, request)


@router.post("/Appointment/$find")
def find_appointments_by_post(
    caller: FreeReader, body: Resource, request: Request
) -> dict[str, Any]:
    """The same search, with a Parameters resource. It changes nothing."""
    with caller.reading() as tx:
        found = finding.find(tx, Arguments(body, request.query_params.multi_items()))
    _log_reading(caller, request, found)
    return found


@router.post("/Appointment/$hold")
def hold_appointment(
    caller: Scheduler, body: Resource, request: Request, _format: str = "json"
) -> Response:
    """IHE's ITI-116. It keeps a proposed Appointment for its patient, for a few minutes."""
    return _operate(caller, request, lambda tx: booking.hold(tx, Arguments(body)))


@router.post("/Appointment/$book")
def book_move_or_cancel_appointment(
    caller: TellingScheduler, body: Resource, request: Request, _format: str = "json"
) -> Response:
    """IHE's ITI-117. It books a proposed Appointment, or moves or cancels a booked one."""
    return _operate(caller, request, lambda tx: booking.book(tx, Arguments(body)))


@router.get("/{kind}")
def search_resources(caller: FreeReader, kind: str, request: Request) -> dict[str, Any]:
    """The CapabilityStatement lists each kind's parameters."""
    with caller.reading() as tx:
        found = search.search(tx, kind, request.query_params.multi_items())
    if kind == "Patient":
        caller.log_list(int(each["resource"]["id"]) for each in found.get("entry", []))
    return found


@router.get("/{kind}/{resource_id}")
def read_resource(caller: FreeReader, kind: str, resource_id: str) -> dict[str, Any]:
    with caller.reading() as tx:
        return search.read(tx, kind, resource_id)


@router.post("/", include_in_schema=False)
@router.post("")
def import_bundle(caller: Importer, body: Resource, asked: Asked) -> dict[str, Any]:
    with caller.writing() as tx:
        return bundles.take(tx, body, asked, may_add_resources=caller.role is Role.ADMIN)


@router.put("/{kind}/{resource_id}")
def update_resource(
    caller: Importer, kind: str, resource_id: str, body: Resource, asked: Asked
) -> dict[str, Any]:
    """An Appointment or a ServiceRequest. The reply is ours as it then stands, if any."""
    with caller.writing() as tx:
        response = bundles.put(tx, kind, resource_id, body, asked)
        if response.get("location", "").startswith(kind):
            return search.read(tx, *response["location"].split("/"))
        return response.get("outcome") or bundles.outcome("information", "informational", "Done.")


def _operate(
    caller: KeyHolder, request: Request, operation: Callable[[Transaction], dict[str, Any]]
) -> Response:
    """The profile wants a Bundle even if the time has gone."""
    try:
        bundle = caller.create(operation)
    except Conflict as refusal:
        with caller.reading() as tx:
            return FhirResponse(booking.failure(tx, refusal), HTTPStatus.CONFLICT)
    _log_reading(caller, request, bundle)
    return FhirResponse(bundle)


def _log_reading(caller: KeyHolder, request: Request, bundle: dict[str, Any]) -> None:
    """An operation's Appointments are all for one patient, or for none."""
    participants = bundle["entry"][0]["resource"]["participant"] if "entry" in bundle else []
    for each in participants:
        kind, _, patient_id = each["actor"].get("reference", "").partition("/")
        if kind == "Patient":
            whose = {"patient_id": patient_id}
            readings.log_record(caller.service, caller.actor, request.scope["route"].path, whose)
