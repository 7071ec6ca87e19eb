"""Stand-ins for the network. All else in a sandbox is the real thing."""

import smtplib
from contextlib import AbstractContextManager, nullcontext
from http import HTTPStatus
from typing import Any

import httpx
from anyio.from_thread import start_blocking_portal

from slotcall.app.main import serving
from slotcall.core.store.service import Service


def client_for(
    service: Service, token: str | None = None, address: str = "127.0.0.1"
) -> httpx.Client:
    """Its requests go straight to the application, as if from that address."""
    return httpx.Client(
        base_url=service.settings.public_url,
        headers={"Authorization": f"Bearer {token}"} if token else None,
        transport=_InProcess(httpx.ASGITransport(serving(service), client=(address, 0))),
        follow_redirects=True,
    )


class _InProcess(httpx.BaseTransport):
    """Each request has an event loop of its own, so the caller may be in another, or in none."""

    def __init__(self, app: httpx.ASGITransport) -> None:
        self._app = app

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        request.read()
        with start_blocking_portal() as portal:
            return portal.call(self._send, request)

    async def _send(self, request: httpx.Request) -> httpx.Response:
        reply = await self._app.handle_async_request(request)
        body = httpx.ByteStream(await reply.aread())
        return httpx.Response(reply.status_code, headers=reply.headers, stream=body)


class _MailSink(smtplib.SMTP):
    def sendmail(self, *_: Any, **__: Any) -> dict[str, tuple[int, bytes]]:
        return {}


def mail_sink(_url: str, own_name: str) -> AbstractContextManager[smtplib.SMTP]:
    return nullcontext(_MailSink(local_hostname=own_name))


HTTP_SINK = httpx.MockTransport(lambda _request: httpx.Response(HTTPStatus.CREATED))
"""Takes every text message and every webhook."""
