"""What monitoring asks for."""

from http import HTTPStatus

from fastapi import APIRouter, Request, Response
from fastapi.responses import JSONResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from slotcall.app.web.callers import Reader, service_of
from slotcall.features.operations import metrics, readiness
from slotcall.migrations import REVISIONS

router = APIRouter()


@router.get("/readyz")
def is_ready(request: Request) -> Response:
    checks = readiness.checks(service_of(request), REVISIONS[-1])
    ready = set(checks.values()) == {readiness.OK}
    status = HTTPStatus.OK if ready else HTTPStatus.SERVICE_UNAVAILABLE
    return JSONResponse({"ready": ready, "checks": checks}, status)


@router.get("/metrics")
def get_metrics(caller: Reader) -> Response:
    with caller.reading() as tx:
        return Response(metrics.exposition(tx), media_type=CONTENT_TYPE_PLAIN_0_0_4)
