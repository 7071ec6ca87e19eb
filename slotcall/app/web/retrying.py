"""A request that finds its department busy waits here, where it holds no thread or connection."""

import time

from fastapi import Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from slotcall.app.web import problems
from slotcall.app.web.places import Places
from slotcall.core.store import patience

_RETRIES = Places(3)


def with_retries(app: ASGIApp) -> ASGIApp:
    """Run it again from its start, unless it has committed something."""

    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        received: list[Message] = []

        async def is_answered() -> bool:
            earlier = iter(received.copy())

            async def from_the_start() -> Message:
                if not (message := next(earlier, None)):
                    received.append(message := await receive())
                return message

            try:
                await app(scope, from_the_start, send)
            except patience.Busy:
                return False
            return True

        with patience.of(patience.BRIEF_SECONDS, once_begun=patience.USUAL_SECONDS) as own:
            if await is_answered():
                return None
            give_up_at = time.monotonic() + patience.USUAL_SECONDS
            while not own.has_begun and time.monotonic() < give_up_at:
                async with _RETRIES.one():
                    if time.monotonic() < give_up_at and await is_answered():
                        return None
        return await problems.busy(Request(scope))(scope, receive, send)

    return wrapped
