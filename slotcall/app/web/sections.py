"""FastAPI tries every route in turn, which costs a request up to a few milliseconds."""

from fastapi import APIRouter
from starlette.routing import Match, Route
from starlette.types import Scope


class Section(APIRouter):
    """A router that is passed over at a glance when a path begins like none of its routes."""

    def __init__(self, router: APIRouter, prefix: str = "") -> None:
        super().__init__()
        self.include_router(router, prefix=prefix)
        paths = (route.path if isinstance(route, Route) else "" for route in router.routes)
        self._beginnings = tuple({prefix + path.partition("{")[0] for path in paths})

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        if scope["path"].startswith(self._beginnings):
            return super().matches(scope)
        return Match.NONE, {}
