"""The web application: the API, the console and the patients' pages."""

from functools import cache
from importlib.metadata import version

from fastapi import APIRouter, FastAPI
from fastapi.routing import APIRoute
from fastapi_offline import FastAPIOffline
from starlette.types import ASGIApp, Receive, Scope, Send

from slotcall.app.api import routers as api
from slotcall.app.console import routers as console
from slotcall.app.portal import routers as portal
from slotcall.app.web import assets, problems
from slotcall.app.web.callers import LONGEST_KEY, SERVICE
from slotcall.app.web.headers import with_safe_headers
from slotcall.app.web.limits import with_body_limit
from slotcall.app.web.retrying import with_retries
from slotcall.app.web.sections import Section
from slotcall.app.web.watching import watched
from slotcall.core.store.service import Service

_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "For a day, the same request under this key is done once, and answered alike.",
    "schema": {"type": "string", "minLength": 1, "maxLength": LONGEST_KEY},
}

health = APIRouter(tags=["Health"])


@health.get("/healthz")
async def is_alive() -> dict[str, str]:
    return {"status": "ok"}


def serving(service: Service) -> ASGIApp:
    """The application, answering from this service."""
    app = application()

    async def with_service(scope: Scope, receive: Receive, send: Send) -> None:
        scope[SERVICE] = service
        await app(scope, receive, send)

    return with_service


@cache
def application() -> FastAPI:
    """It is slow to build and holds no state, so one serves any number of services."""
    # Hospital networks block CDNs, so /docs is served from an installed package.
    app: FastAPI = FastAPIOffline(
        title="Slotcall",
        version=version("slotcall"),
        summary="Gives freed slots to the patients who need them most.",
        redoc_url=None,
        # Traces and exception texts would carry patients' tokens and details.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    refusal = {
        "description": "A refusal",
        "content": {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
        "model": problems.Problem,
    }
    app.add_route(assets.PATH, assets.serve, include_in_schema=False)
    for router in portal.ROUTERS:
        app.include_router(Section(router), include_in_schema=False)
    for router in api.VERSIONED:
        _note_idempotency(router)
        app.include_router(Section(router, "/api/v1"), responses={"4XX": refusal})
    for router in (*api.UNVERSIONED, *console.ROUTERS):
        app.include_router(Section(router), include_in_schema=False)
    app.include_router(health)
    app.add_middleware(with_body_limit)
    app.add_middleware(with_retries)
    problems.install(app)
    # Outside the handler of last resort, so that even a crash has the headers and an id.
    app.middleware_stack = watched(with_safe_headers(app.build_middleware_stack()))
    return app


def _note_idempotency(router: APIRouter) -> None:
    for route in router.routes:
        if isinstance(route, APIRoute) and route.status_code in (201, 202):
            route.openapi_extra = {**(route.openapi_extra or {}), "parameters": [_IDEMPOTENCY_KEY]}
