"""Run the web application under Uvicorn."""

import gc
import logging
import signal
import socket
from contextlib import AbstractContextManager, nullcontext, suppress

import uvicorn
from sqlalchemy import text

from slotcall.app import warming
from slotcall.app.main import serving
from slotcall.app.mllp import listener as mllp_listener
from slotcall.cli import forking
from slotcall.cli.opening import where
from slotcall.common import logs, mllp
from slotcall.common.errors import Invalid
from slotcall.core.store import patience
from slotcall.core.store.db import POOL_SIZE
from slotcall.core.store.service import Service
from slotcall.features.operations import metrics

logger = logging.getLogger("slotcall")

SHUTDOWN_SECONDS = patience.USUAL_SECONDS + 2
"""So a request that waits for a lock ends with its own answer, and is not cut short."""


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


def run(
    service: Service, listener: socket.socket, *, workers: int = 1, quiet: bool = False
) -> None:
    logs.set_up(quiet=quiet)
    config = uvicorn.Config(
        serving(service),
        log_config=None,
        access_log=False,
        server_header=False,
        forwarded_allow_ips=service.settings.trusted_proxies,
        timeout_graceful_shutdown=SHUTDOWN_SECONDS,
    )
    warming.warm_up()
    background = _background(service)
    # Uvicorn raises its stop signal again on leaving. As an exception, it lets the rest clean up.
    signal.signal(signal.SIGTERM, _stop_once)
    signal.signal(signal.SIGINT, _stop_once)
    # A request's garbage is best collected while it is still in the processor's cache.
    gc.set_threshold(1500, 50, 50)
    gc.freeze()  # Or each full collection would stop every request to look over all the code.

    def serve(hl7_port: socket.socket | None) -> None:
        taking_hl7 = mllp_listener.serving(service, hl7_port) if hl7_port else nullcontext()
        with taking_hl7, background, suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listener])

    with _hl7_port(service) as hl7_port:
        logger.info("Serving at %s, on the database at %s", address_of(listener), where(service))
        if workers == 1:
            return serve(hl7_port)
        _warn_of_too_few_connections(service, workers)
        service.close()  # A connection cannot be shared, so each process opens its own.
        with metrics.shared_by_processes() as join:

            def serve_as(number: int) -> None:
                join(number)
                if service.settings.broker_url:  # Or its jobs would be kept to that core too.
                    forking.keep_to_a_core(number, workers)
                # One listener keeps the state of the link, and one is quick enough.
                serve(None if number else hl7_port)

            return forking.run(workers, serve_as)


def _background(service: Service) -> AbstractContextManager[None]:
    if service.settings.broker_url is None:
        from slotcall.workers import embedded

        return embedded.running(service)
    from slotcall.workers import broker

    return broker.waking_workers(service, broker.celery_app(service))


def _stop_once(*_: object) -> None:
    """Ctrl+C reaches a process both directly and through the first, and must not cut it short."""
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def _hl7_port(service: Service) -> AbstractContextManager[socket.socket | None]:
    if not (address := service.settings.mllp_listen):
        return nullcontext()
    host, port, _ = mllp.Address.of(address)
    mllp_listener.tls_context(service.settings)  # A bad certificate is refused before any fork.
    taken = listening(host, port, "SLOTCALL_MLLP_LISTEN")
    logger.info("Taking HL7 at %s, from %s", address, service.settings.mllp_peers)
    return taken


def _warn_of_too_few_connections(service: Service, workers: int) -> None:
    with service.reading() as tx:
        most = int(tx.db.scalar(text("SHOW max_connections"))) if tx.on_postgresql else None
    if most and (needed := (workers + 1) * 2 * POOL_SIZE) > most:
        logger.warning(
            "At their busiest, these processes and a worker open %d connections, but PostgreSQL's "
            "max_connections is %d. Raise it, or lower --workers",
            needed,
            most,
        )
