"""Refuse a body that is too large or too deep, before it is parsed."""

import re
from http import HTTPStatus
from itertools import accumulate

from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MOST_MEGABYTES, MOST_FOR_A_FILE = 5, 30
MOST_DEPTH = 32
_FORM_OVERHEAD = 10_000
_ALL_BUT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_TAKE_FILES = ("/imports", "/api/v1/imports/")


def with_body_limit(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        megabytes = MOST_FOR_A_FILE if scope["path"].startswith(_TAKE_FILES) else MOST_MEGABYTES
        headers, received, parts = Headers(scope=scope), 0, []
        declared = headers.get("content-length", "")
        is_json = "json" in headers.get("content-type", "").lower()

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
            if is_json:
                parts.append(message.get("body", b""))
                if not message.get("more_body") and _depth(b"".join(parts)) > MOST_DEPTH:
                    cause = f"JSON may be nested at most {MOST_DEPTH} deep."
                    raise HTTPException(HTTPStatus.BAD_REQUEST, cause)
            return message

        return await app(scope, counting, send)

    return wrapped


def _depth(body: bytes) -> int:
    outside_strings = b"".join(re.sub(rb"\\.", b"", body).split(b'"')[::2])
    brackets = outside_strings.translate(None, _ALL_BUT_BRACKETS)
    return max(accumulate(1 if each in b"[{" else -1 for each in brackets), default=0)
