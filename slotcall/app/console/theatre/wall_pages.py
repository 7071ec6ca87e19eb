"""The board on a wall: a browser that staff have turned into a screen."""

from dataclasses import dataclass
from http import HTTPStatus

from fastapi import APIRouter, Request, Response
from starlette.datastructures import FormData

from slotcall.app.console.theatre.board_pages import state_of
from slotcall.app.web.callers import PathId, service_of
from slotcall.app.web.forms import Form
from slotcall.app.web.page import SESSION_COOKIE, OperatorPage, Page, ReaderPage, on_refusal_show
from slotcall.common.errors import NotSignedIn
from slotcall.core.accounts import sessions
from slotcall.core.store.service import SYSTEM
from slotcall.features.theatre import walls
from slotcall.features.theatre.models import TheatreDay
from slotcall.features.theatre.schemas import WallScreenIn

router = APIRouter()

WALL_COOKIE = "slotcall_wall"
_KEPT_SECONDS = 400 * 24 * 3600
"""The longest that browsers allow. Each refresh starts it again."""


@dataclass
class WallPage(Page):
    def may(self, _permission: str) -> bool:
        return False


@router.get("/wall")
def wall(request: Request) -> Response:
    page = WallPage(service_of(request), SYSTEM, request, Form(FormData(), ""))
    token = request.cookies.get(WALL_COOKIE, "")
    with page.reading() as tx:
        try:
            screen = walls.screen_for(tx, token)
        except NotSignedIn:
            page.status = HTTPStatus.UNAUTHORIZED
            return page.render("theatre/wall.html", screen=None, day=None)
        day = walls.day_for(tx, screen)
        state = state_of(tx, day) if day else {"day": None}
        response = page.render("theatre/wall.html", screen=screen, **state)
    _keep(page, response, token)
    return response


@router.get("/theatre/screens")
def all_screens(page: ReaderPage) -> Response:
    with page.reading() as tx:
        return page.render("theatre/screens.html", screens=walls.every(tx))


@router.get("/theatre/days/{day_id}/screens/new")
def new_screen(page: OperatorPage, day_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("theatre/new_screen.html", day=tx.get(TheatreDay, day_id))


@router.post("/theatre/days/{day_id}/screens/new")
@on_refusal_show(new_screen)
def add_screen(page: OperatorPage, day_id: PathId) -> Response:
    """Whoever does it is signed out, or the screen would leave their account open to all."""
    with page.writing() as tx:
        token = walls.add(tx, day_id, page.form.parse(WallScreenIn))
        sessions.end(tx, page.request.cookies[SESSION_COOKIE])
    response = page.redirect("/wall")
    response.delete_cookie(SESSION_COOKIE)
    _keep(page, response, token)
    return response


@router.post("/theatre/screens/{screen_id}/remove")
def remove_screen(page: OperatorPage, screen_id: PathId) -> Response:
    with page.writing() as tx:
        walls.remove(tx, screen_id)
    return page.redirect("/theatre/screens", "The screen is signed out.")


def _keep(page: Page, response: Response, token: str) -> None:
    page.set_cookie(
        response, WALL_COOKIE, token, max_age=_KEPT_SECONDS, path="/wall", samesite="lax"
    )
