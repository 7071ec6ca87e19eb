"""The web application: the API, the console and the patients' pages."""

from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from types import ModuleType

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline

from slotcall.service import Service
from slotcall.web import problems
from slotcall.web.headers import with_safe_headers
from slotcall.web.limits import with_body_limit

_PACKAGE = Path(__file__).parent


def _modules(pattern: str) -> list[ModuleType]:
    paths = sorted(_PACKAGE.glob(f"*/{pattern}.py"))
    return [import_module(f"slotcall.{path.parent.name}.{path.stem}") for path in paths]


# Each of these modules has a `router`.
API, PAGES = _modules("*api"), _modules("*pages")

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
    app.mount("/static", StaticFiles(directory=_PACKAGE / "web" / "static"))
    app.add_middleware(with_body_limit)
    app.add_middleware(with_safe_headers)
    problems.install(app)
    return app
