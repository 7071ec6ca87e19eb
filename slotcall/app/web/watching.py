"""Give each request an id, and log and count it by its route. A path can hold a token."""

import logging
import re
import time
from http import HTTPMethod, HTTPStatus
from uuid import uuid4

from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slotcall.common import logs
from slotcall.features.operations.metrics import REQUEST_SECONDS

logger = logging.getLogger("slotcall.requests")

_USABLE_ID = re.compile(r"[0-9A-Za-z-]{8,64}")


def watched(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        given = Headers(scope=scope).get("x-request-id", "")
        logs.request_id.set(own_id := given if _USABLE_ID.fullmatch(given) else uuid4().hex)
        began, status = time.perf_counter(), int(HTTPStatus.INTERNAL_SERVER_ERROR)

        async def send_with_id(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = int(message["status"])
                MutableHeaders(scope=message)["X-Request-ID"] = own_id
            await send(message)

        try:
            return await app(scope, receive, send_with_id)
        finally:
            _note(scope, status, time.perf_counter() - began)

    return wrapped


def _note(scope: Scope, status: int, seconds: float) -> None:
    method = scope["method"] if scope["method"] in HTTPMethod.__members__ else "OTHER"
    route = getattr(scope.get("route"), "path", "other")
    if scope["path"].startswith("/api/v1/") and "route" in scope:
        route = "/api/v1" + route.removeprefix("/api/v1")
    REQUEST_SECONDS.labels(method, route, status).observe(seconds)
    fields = {"method": method, "route": route, "status": status, "ms": round(1000 * seconds, 1)}
    logger.info("%s %s %d", method, route, status, extra={"fields": fields})
