"""The one place where an error becomes an HTTP reply."""

import logging
from collections.abc import Mapping, Sequence
from http import HTTPStatus
from urllib.parse import urlencode

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse, RedirectResponse
from pydantic import BaseModel, Field
from pydantic.alias_generators import to_snake
from starlette.exceptions import HTTPException

from slotcall.app.web.templating import render
from slotcall.common import errors
from slotcall.common.errors import Fault, InvalidInput, Refusal
from slotcall.common.language import Language, speaking
from slotcall.core.store.db import OUT_OF_REACH, Json, why_unavailable
from slotcall.features.exchange.fhir.bundles import outcome
from slotcall.features.portal.entry import BirthDateNeeded

logger = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
FHIR_TYPE = "application/fhir+json"
_FHIR_CODES = {
    401: "login",
    403: "forbidden",
    404: "not-found",
    409: "conflict",
    413: "too-long",
    422: "invalid",
    503: "transient",
}
_STATUS = {
    errors.NotSignedIn: HTTPStatus.UNAUTHORIZED,
    errors.NotAllowed: HTTPStatus.FORBIDDEN,
    errors.NotFound: HTTPStatus.NOT_FOUND,
    errors.Conflict: HTTPStatus.CONFLICT,
    errors.Invalid: HTTPStatus.UNPROCESSABLE_ENTITY,
    errors.TooManyTries: HTTPStatus.TOO_MANY_REQUESTS,
}


class FieldProblem(BaseModel):
    field: str
    message: str


class Problem(BaseModel):
    """An RFC 9457 problem document."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str = Field(description="Names the cause for programs, such as `slot_taken`.")
    errors: list[FieldProblem] = []


def status_of(refusal: Refusal) -> HTTPStatus:
    return next(status for kind, status in _STATUS.items() if isinstance(refusal, kind))


def install(app: FastAPI) -> None:
    app.exception_handler(Refusal)(_refused)
    app.exception_handler(RequestValidationError)(_malformed)
    app.exception_handler(HTTPException)(_unrouted)
    for kind in OUT_OF_REACH:
        app.exception_handler(kind)(_unavailable)
    app.exception_handler(Exception)(_crashed)


def busy(request: Request) -> Response:
    detail = (
        "Other work, such as a large import, is holding what this needs, so it was not done. "
        "Try again in a moment."
    )
    status = HTTPStatus.SERVICE_UNAVAILABLE
    return _reply(request, status, detail, "busy", headers={"Retry-After": "5"})


def _refused(request: Request, refusal: Refusal) -> Response:
    status = status_of(refusal)
    if status is HTTPStatus.UNAUTHORIZED and _audience(request) == "staff":
        return _to_sign_in(request)
    if isinstance(refusal, BirthDateNeeded) and _audience(request) == "patient":
        asking = f"/p/{request.path_params['token']}/birth-date"
        return RedirectResponse(asking, HTTPStatus.SEE_OTHER)
    code = to_snake(type(refusal).__name__)
    wait = {"Retry-After": str(refusal.seconds)} if isinstance(refusal, errors.TooManyTries) else {}
    return _reply(request, status, str(refusal), code, refusal.faults, wait, refusal.members)


def _malformed(request: Request, error: RequestValidationError) -> Response:
    found = list(error.errors())
    if found[0]["type"] == "json_invalid":
        cause = found[0]["ctx"]["error"]
        return _refused(request, errors.Invalid(f"The body is not valid JSON: {cause}."))
    if isinstance(error.body, bytes):
        return _refused(request, errors.Invalid("Send JSON, with Content-Type: application/json."))
    # The first part of a location only says "body" or "query".
    return _refused(request, InvalidInput(e | {"loc": e["loc"][1:] or e["loc"]} for e in found))


def _unrouted(request: Request, error: HTTPException) -> Response:
    status = HTTPStatus(error.status_code)
    detail = "There is nothing at this address." if status == 404 else error.detail
    return _reply(request, status, detail, status.name.lower(), headers=error.headers)


def _unavailable(request: Request, error: Exception) -> Response:
    logger.warning("The database is unavailable: %s", why_unavailable(error))
    detail = "The database is busy or cannot be reached. Try again in a moment."
    status = HTTPStatus.SERVICE_UNAVAILABLE
    return _reply(request, status, detail, "unavailable", headers={"Retry-After": "5"})


def _crashed(request: Request, _error: Exception) -> Response:
    detail = "Something went wrong on our side. The server's log has the cause."
    return _reply(request, HTTPStatus.INTERNAL_SERVER_ERROR, detail, "internal_error")


def _audience(request: Request) -> str:
    audiences = {"api": "program", "metrics": "program", "p": "patient"}
    return audiences.get(request.url.path.split("/")[1], "staff")


def _browsers_language(request: Request) -> Language:
    """With no working link, we do not know whose page this is."""
    asked = (
        tag.strip()[:2].lower() for tag in request.headers.get("accept-language", "").split(",")
    )
    return Language(next((tag for tag in asked if tag in set(Language)), Language.ENGLISH))


def _to_sign_in(request: Request) -> Response:
    wanted = request.url.path + (f"?{request.url.query}" if request.url.query else "")
    come_back = request.method == "GET" and wanted != "/"
    query = f"?{urlencode({'next': wanted})}" if come_back else ""
    return RedirectResponse(f"/sign-in{query}", HTTPStatus.SEE_OTHER)


def _reply(
    request: Request,
    status: HTTPStatus,
    detail: str,
    code: str,
    faults: Sequence[Fault] = (),
    headers: Mapping[str, str] | None = None,
    members: Json | None = None,
) -> Response:
    audience = _audience(request)
    if audience == "patient":
        if status is HTTPStatus.UNAUTHORIZED:
            status = HTTPStatus.GONE if code == "expired_link" else HTTPStatus.NOT_FOUND
        with speaking(_browsers_language(request)):
            return render(request, "portal/trouble.html", status, problem=status)
    if audience == "staff":
        return render(request, "trouble.html", status, problem=status, detail=detail)
    fields = [FieldProblem(field=field, message=message) for field, message in faults if field]
    problem = Problem(title=status.phrase, status=status, detail=detail, code=code, errors=fields)
    if status is HTTPStatus.UNAUTHORIZED:
        headers = {"WWW-Authenticate": "Bearer"}
    if request.url.path.startswith("/api/v1/fhir"):
        issue = outcome("error", _FHIR_CODES.get(status, "processing"), detail)
        # FHIR answers a bad search with 400, and keeps 422 for a resource that breaks a rule.
        is_search = request.method == "GET" or request.url.path.endswith("/$find")
        bad_search = is_search and status is HTTPStatus.UNPROCESSABLE_ENTITY
        return JSONResponse(
            issue, HTTPStatus.BAD_REQUEST if bad_search else status, headers, FHIR_TYPE
        )
    return JSONResponse(problem.model_dump() | (members or {}), status, headers, MEDIA_TYPE)
