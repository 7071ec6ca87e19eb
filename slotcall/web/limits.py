"""Refuse a body that is too large, before it is read."""

from http import HTTPStatus

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_MEGABYTES, MOST_FOR_A_FILE = 5, 30
_FORM_OVERHEAD = 10_000
_TAKE_FILES = ("/imports", "/api/v1/imports/")


def with_body_limit(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        megabytes = MOST_FOR_A_FILE if scope["path"].startswith(_TAKE_FILES) else MOST_MEGABYTES
        declared, received = Headers(scope=scope).get("content-length", ""), 0

        def require_within(size: int) -> None:
            if size > megabytes * 10**6 + _FORM_OVERHEAD:
                cause = f"This may have at most {megabytes} MB. Split it."
                raise HTTPException(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, cause)

        async def counting() -> Message:
            nonlocal received
            require_within(int(declared) if declared.isdecimal() else 0)
            message = await receive()
            received += len(message.get("body", b""))
            require_within(received)
            return message

        return await app(scope, counting, send)

    return wrapped
