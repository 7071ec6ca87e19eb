from typing import Annotated, Any

from fastapi import APIRouter, Body, Query, Request
from fastapi.responses import JSONResponse

from slotcall.app.web.callers import FreeReader, Importer
from slotcall.app.web.problems import FHIR_TYPE
from slotcall.core.accounts.roles import Role
from slotcall.features.exchange.fhir import bundles, search
from slotcall.features.exchange.schemas import Bundling

Resource = Annotated[dict[str, Any], Body()]
Asked = Annotated[Bundling, Query()]


class FhirResponse(JSONResponse):
    media_type = FHIR_TYPE


router = APIRouter(prefix="/fhir", tags=["FHIR R4"], default_response_class=FhirResponse)


@router.get("/metadata")
def get_capability_statement(caller: FreeReader) -> dict[str, Any]:
    with caller.reading() as tx:
        return search.capabilities(tx)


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
