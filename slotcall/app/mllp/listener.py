"""Take HL7 over MLLP. Each connection has a thread, so a slow peer holds up no other."""

import logging
import socket
import ssl
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from ipaddress import ip_address

from slotcall.common import mllp
from slotcall.common.errors import Invalid
from slotcall.core.store import patience
from slotcall.core.store.db import UNAVAILABLE
from slotcall.core.store.service import Actor, Service
from slotcall.core.store.settings import Settings
from slotcall.features.exchange import links
from slotcall.features.exchange.hl7 import acks, applying, parsing
from slotcall.features.exchange.models import Direction

logger = logging.getLogger(__name__)

MOST_CONNECTIONS = 50
PATIENCE_SECONDS = 60
"""To finish a handshake or a frame, or to take a reply. Between messages a peer may be silent."""
_TICK_SECONDS = 0.5


@dataclass(eq=False)
class _Peer:
    address: str
    socket: socket.socket
    heard_at: float = 0
    """Of its last whole message, by the monotonic clock."""
    thread: threading.Thread = field(init=False)

    def hang_up(self) -> None:
        """A message that is being applied is still answered."""
        with suppress(OSError):
            socket.socket.shutdown(self.socket, socket.SHUT_RD)


def tls_context(settings: Settings) -> ssl.SSLContext | None:
    if settings.mllp_certificate is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(settings.mllp_certificate, password="")
        if settings.mllp_client_ca:
            context.load_verify_locations(settings.mllp_client_ca)
            context.verify_mode = ssl.CERT_REQUIRED
    except OSError as error:
        raise Invalid(
            "SLOTCALL_MLLP_CERTIFICATE must be a PEM file with the certificate and its key, "
            f"without a password, and SLOTCALL_MLLP_CLIENT_CA a PEM file too: {error}"
        ) from None
    return context


@contextmanager
def serving(service: Service, server: socket.socket) -> Iterator[None]:
    listener = _Listener(service, server)
    threads = [
        threading.Thread(target=work, name="mllp", daemon=True)
        for work in (listener.accept, listener.report)
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        listener.stop.set()
        for thread in threads:
            thread.join()


class _Listener:
    def __init__(self, service: Service, server: socket.socket) -> None:
        self.stop = threading.Event()
        self._service, self._server = service, server
        self._tls = tls_context(service.settings)
        self._allowed = mllp.networks(service.settings.mllp_peers)
        self._peers: set[_Peer] = set()
        self._news: dict[str, object] = {}

    def accept(self) -> None:
        self._server.settimeout(_TICK_SECONDS)
        while not self.stop.is_set():
            try:
                connection, (address, *_) = self._server.accept()
            except TimeoutError:
                continue
            except OSError as error:
                self._note_error(f"Could not take a connection: {error}")
                self.stop.wait(_TICK_SECONDS)
            else:
                self._admit(_Peer(address, connection))
        for peer in self._peers.copy():
            peer.hang_up()
            peer.thread.join(10)

    def report(self) -> None:
        """Not with each message: most are answered without a write."""
        stored, stored_at, is_last = None, self._service.clock(), False
        while not is_last:
            is_last, now = self.stop.wait(_TICK_SECONDS if stored else 0), self._service.clock()
            state = self._news | {"peers": sorted(each.address for each in self._peers.copy())}
            if is_last or state != stored or abs(now - stored_at) >= links.REPORT_EVERY:
                with suppress(*UNAVAILABLE):
                    with self._service.writing() as tx:
                        links.note(tx, Direction.IN, **state, seen_at=None if is_last else now)
                    stored_at = now
                stored = state

    def _admit(self, peer: _Peer) -> None:
        if not any(ip_address(peer.address.partition("%")[0]) in each for each in self._allowed):
            self._note_error(f"{peer.address} was refused, as it is not in SLOTCALL_MLLP_PEERS.")
            peer.socket.close()
            return
        if len(peers := self._peers.copy()) >= MOST_CONNECTIONS:
            quietest = min(peers, key=lambda each: each.heard_at)
            quietest.hang_up()
            self._peers.discard(quietest)
        peer.thread = threading.Thread(target=self._serve, args=(peer,), name="mllp", daemon=True)
        self._peers.add(peer)
        peer.thread.start()

    def _serve(self, peer: _Peer) -> None:
        try:
            peer.socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            peer.socket.settimeout(PATIENCE_SECONDS)
            if self._tls:
                peer.socket = self._tls.wrap_socket(
                    peer.socket, server_side=True, do_handshake_on_connect=False
                )
                peer.socket.do_handshake()
            self._converse(peer)
        except (ConnectionResetError, ssl.SSLEOFError):
            pass  # As a port check does.
        except OSError as error:
            self._note_error(f"The connection from {peer.address} was ended. {error}")
        finally:
            self._peers.discard(peer)
            peer.socket.close()

    def _converse(self, peer: _Peer) -> None:
        frames, idle_at = mllp.Frames(), time.monotonic()
        while not self.stop.is_set():
            try:
                if not (data := peer.socket.recv(65_536)):
                    return
            except TimeoutError:
                data = b""
            if frames.unfinished is None:
                idle_at = time.monotonic()
            try:
                bodies = frames.feed(data)
            except mllp.BadStream as error:
                if frames.unfinished:
                    peer.socket.sendall(self._rejection(bytes(frames.unfinished), str(error)))
                raise
            for body in bodies:
                peer.heard_at = time.monotonic()
                peer.socket.sendall(self._answer(peer, body))
                idle_at = time.monotonic()
            if time.monotonic() - idle_at >= PATIENCE_SECONDS:
                raise TimeoutError(f"A message was not finished in {PATIENCE_SECONDS} seconds.")

    def _answer(self, peer: _Peer, body: bytes) -> bytes:
        """What could not be stored is rejected, so that its sender keeps it."""
        try:
            ack = self._receive(peer, body)
        except UNAVAILABLE:
            cause = "The database is busy or out of reach. Send the message again."
        except Exception:
            logger.exception("An HL7 message could not be handled")
            cause = "Slotcall failed, and has not stored the message. Its log has the cause."
        else:
            head = parsing.header_of(parsing.decoded(body[:1000]))
            event = f"{head.kind[:10]} {head.event[:10]} from {head.sender}"
            self._news = self._news | {"message_at": self._service.clock(), "event": event}
            return mllp.framed(ack)
        self._note_error(cause)
        return self._rejection(body, cause)

    def _receive(self, peer: _Peer, body: bytes) -> str:
        """Between tries it holds no connection, as the server's requests share those."""
        writing = partial(self._service.writing, Actor("system", f"MLLP from {peer.address}"))
        give_up_at = time.monotonic() + patience.LONGEST_SECONDS
        while True:
            try:
                with patience.of(patience.BRIEF_SECONDS):
                    return applying.receive(self._service, writing, body)
            except patience.Busy:
                if self.stop.wait(_TICK_SECONDS) or time.monotonic() > give_up_at:
                    raise

    def _rejection(self, body: bytes, cause: str) -> bytes:
        head = parsing.header_of(parsing.decoded(body[: parsing.LONGEST_SEGMENT]))
        return mllp.framed(acks.write(head, acks.Verdict("R", cause, 207), self._service.clock()))

    def _note_error(self, cause: str) -> None:
        if cause != self._news.get("error"):
            logger.warning("MLLP: %s", cause)
        self._news = self._news | {"error_at": self._service.clock(), "error": cause}
