"""Run the web application under Uvicorn."""

import gc
import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import uvicorn

from slotcall.app.main import serving
from slotcall.app.mllp import listener as mllp_listener
from slotcall.cli.opening import where
from slotcall.common import logs, mllp
from slotcall.common.errors import Invalid
from slotcall.core.store.service import Service

logger = logging.getLogger("slotcall")

SHUTDOWN_SECONDS = 10


def listening(host: str, port: int, set_by: str = "--port") -> socket.socket:
    """Take the port first, so that a busy one is reported before any other work."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise Invalid(f"Cannot listen on {host}:{port}: {cause}. See {set_by}.") from None
    # asyncio does this only on sockets of its own; without it a reply can stall for 40 ms.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def run(service: Service, listener: socket.socket, *, quiet: bool = False) -> None:
    logs.set_up(quiet=quiet)
    if service.settings.broker_url is None:
        from slotcall.workers import embedded

        background = embedded.running(service)
    else:
        from slotcall.workers import broker

        background = broker.waking_workers(service, broker.celery_app(service))
    config = uvicorn.Config(
        serving(service),
        log_config=None,
        access_log=False,
        server_header=False,
        forwarded_allow_ips=service.settings.trusted_proxies,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
    )
    logger.info("Serving at %s, on the database at %s", address_of(listener), where(service))
    # Uvicorn raises its stop signal again on leaving. As an exception, it lets the rest clean up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    gc.freeze()  # Or each full collection would stop every request to look over all the code.
    with _taking_hl7(service), background, suppress(KeyboardInterrupt):
        uvicorn.Server(config).run([listener])


@contextmanager
def _taking_hl7(service: Service) -> Iterator[None]:
    if not (address := service.settings.mllp_listen):
        yield
        return
    host, port, _ = mllp.Address.of(address)
    with (
        listening(host, port, "SLOTCALL_MLLP_LISTEN") as server,
        mllp_listener.serving(service, server),
    ):
        logger.info("Taking HL7 at %s, from %s", address, service.settings.mllp_peers)
        yield
