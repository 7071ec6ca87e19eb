"""In a rush, invited patients' requests take turns.

Many threads at once get less done than a few, and would leave none for the console.
"""

from collections.abc import Callable, Coroutine
from typing import Any

from anyio import Semaphore, to_thread
from anyio.lowlevel import RunVar
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import FormData

from slotcall.app.web.forms import posted_form

AT_ONCE = 2

_turns: RunVar[Semaphore] = RunVar("turns")


def route_for(make_page: Callable[[Request, str, FormData], object]) -> type[APIRoute]:
    """For routes that take only a `page`, which is made from the `token` in their path.

    Both run in one visit to a thread. FastAPI's own way adds a fifth to such a request.
    """

    class InTurn(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            return self._answer

        async def _answer(self, request: Request) -> Response:
            """The form is read first and the reply sent after, so a slow phone holds up nobody."""
            if _turns.get(None) is None:
                _turns.set(Semaphore(AT_ONCE, fast_acquire=True))
            async with posted_form(request) as posted, _turns.get():
                return await to_thread.run_sync(self._respond, request, posted)

        def _respond(self, request: Request, posted: FormData) -> Response:
            page = make_page(request, request.path_params["token"], posted)
            response: Response = self.endpoint(page=page)
            return response

    return InTurn
