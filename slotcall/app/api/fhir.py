from typing import Annotated, Any

from fastapi import APIRouter, Body, Request
from fastapi.responses import JSONResponse

from slotcall.app.web.callers import FreeReader, Importer
from slotcall.app.web.problems import FHIR_TYPE
from slotcall.common.fields import Id
from slotcall.core.accounts.roles import Role
from slotcall.features.exchange.fhir import bundles, search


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
def import_bundle(
    caller: Importer, body: Annotated[dict[str, Any], Body()], department_id: Id | None = None
) -> dict[str, Any]:
    with caller.writing() as tx:
        return bundles.take(tx, body, department_id, may_add_resources=caller.role is Role.ADMIN)
