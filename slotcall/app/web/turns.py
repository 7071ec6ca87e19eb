"""In a rush, invited patients' requests take turns.

Many threads at once get less done than a few, and would leave none for the console.
"""

from collections.abc import Callable, Coroutine
from typing import Any

from anyio import to_thread
from fastapi import Request, Response
from fastapi.routing import APIRoute
from starlette.datastructures import FormData

from slotcall.app.web.forms import posted_form
from slotcall.app.web.places import Places

TURNS = Places(2)


def route_for(make_page: Callable[[Request, str, FormData], object]) -> type[APIRoute]:
    """For routes that take only a `page`, which is made from the `token` in their path.

    Both run in one visit to a thread. FastAPI would make one for each dependency.
    """

    class InTurn(APIRoute):
        def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
            return self._answer

        async def _answer(self, request: Request) -> Response:
            """The form is read first and the reply sent after, so a slow phone holds up nobody."""
            async with posted_form(request) as posted, TURNS.one():
                return await to_thread.run_sync(self._respond, request, posted)

        def _respond(self, request: Request, posted: FormData) -> Response:
            page = make_page(request, request.path_params["token"], posted)
            response: Response = self.endpoint(page=page)
            return response

    return InTurn
