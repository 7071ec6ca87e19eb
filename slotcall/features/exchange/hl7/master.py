"""A connection to the master, which takes one message at a time."""

import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress

from slotcall.common import mllp, tls
from slotcall.core.store.settings import Settings
from slotcall.features.exchange.hl7 import acks, parsing
from slotcall.features.exchange.hl7.acks import Verdict

CONNECT_SECONDS, ANSWER_SECONDS = 10, 60
_TICK_SECONDS = 0.25


class Master:
    """Whatever goes wrong is an OSError, whose text is for hospital IT."""

    def __init__(self, settings: Settings) -> None:
        if not settings.mllp_send:
            raise ConnectionError("SLOTCALL_MLLP_SEND is not set")
        host, port, is_secure = mllp.Address.of(settings.mllp_send)
        context = tls.new_context() if is_secure else None
        if context and settings.mllp_certificate:
            context.load_cert_chain(settings.mllp_certificate)
        self._socket = socket.create_connection((host, port), CONNECT_SECONDS)
        if context:
            self._socket = context.wrap_socket(self._socket, server_hostname=host)
        self._frames = mllp.Frames()

    def close(self) -> None:
        self._socket.close()

    def has_hung_up(self) -> bool:
        """Some masters do after every message."""
        self._socket.settimeout(0)
        try:
            return not self._socket.recv(65_536)
        except (BlockingIOError, ssl.SSLWantReadError):
            return False
        except OSError:
            return True

    def answer_to(self, body: str, control_id: str, meanwhile: Callable[[], None]) -> Verdict:
        """An answer to another message is passed over, and so is a mere receipt."""
        self._socket.settimeout(CONNECT_SECONDS)
        self._socket.sendall(mllp.framed(body))
        self._socket.settimeout(_TICK_SECONDS)
        deadline, heard = time.monotonic() + ANSWER_SECONDS, "no answer came"
        while time.monotonic() < deadline:
            meanwhile()
            try:
                data = self._socket.recv(65_536)
            except TimeoutError:
                continue
            if not data:
                raise ConnectionError(f"the master closed the connection, and {heard}")
            for frame in self._frames.feed(data):
                heard = "the reply was not an ACK with our control id in MSA-2"
                with suppress(parsing.Rejected):
                    reply = parsing.Message(parsing.decoded(frame))
                    if (msa := reply.first("MSA")).get(2) == control_id:
                        if verdict := acks.read(reply):
                            return verdict
                        heard = f"the master answered only {msa.get(1)[:9]}, not AA or AE"
        raise TimeoutError(f"{heard} within {ANSWER_SECONDS} seconds")
