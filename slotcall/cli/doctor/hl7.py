"""Both MLLP links. No message is sent on either."""

import errno
import socket
import time
from contextlib import closing
from ipaddress import ip_address

from cryptography import x509

from slotcall.app.mllp.listener import tls_context
from slotcall.cli.doctor.verdicts import Verdict, mend, not_set_up, ok
from slotcall.common import mllp
from slotcall.common.clock import utc_now
from slotcall.core.departments.records import departments
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.features.exchange.hl7.master import Master
from slotcall.features.operations import interfaces

REFUSAL_SECONDS = 0.3
"""A master that refuses our address or our certificate does so just after connecting."""


def incoming(settings: Settings, service: Service | None) -> Verdict:
    if not (address := settings.mllp_listen):
        return not_set_up("Without SLOTCALL_MLLP_LISTEN, HL7 is taken only over HTTP.")
    tls_context(settings)
    if file := settings.mllp_certificate:
        ends = x509.load_pem_x509_certificate(file.read_bytes()).not_valid_after_utc
        if ends < utc_now():
            return mend(f"SLOTCALL_MLLP_CERTIFICATE: It expired on {ends.date()}")
    host, port, _ = mllp.Address.of(address)
    try:
        [(family, *_, place), *_] = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        peers = mllp.networks(settings.mllp_peers)
        if not ip_address(place[0]).is_loopback and all(each.is_loopback for each in peers):
            return mend("SLOTCALL_MLLP_PEERS: Only this machine may connect. Add the sender")
        # Connecting instead would be noted as a refused peer.
        socket.create_server(place, family=family).close()
    except OSError as error:
        if error.errno == errno.EADDRINUSE and (heard := service and _listener(service)):
            return ok(f"{address} is in use, and a Slotcall server is listening for HL7. {heard}")
        return mend(f"SLOTCALL_MLLP_LISTEN: Cannot listen on {address}: {error.strerror}")
    return ok(f"{address} is free for `slotcall serve`, which is not listening there now.")


def outgoing(settings: Settings, service: Service | None) -> Verdict:
    if not (address := settings.mllp_send):
        if names := service and _writing_back(service):
            return mend(f"SLOTCALL_MLLP_SEND is not set, but write-back is on in {names}")
        return not_set_up("Without SLOTCALL_MLLP_SEND, nothing is written back.")
    try:
        with closing(Master(settings)) as master:
            time.sleep(REFUSAL_SECONDS)
            if master.has_hung_up():
                return mend(
                    f"SLOTCALL_MLLP_SEND: {address} hung up at once. It may not allow this "
                    "machine, or may want a certificate in SLOTCALL_MLLP_CERTIFICATE"
                )
    except OSError as error:
        return mend(
            f"SLOTCALL_MLLP_SEND: Could not connect to {address}: {error.strerror or error}"
        )
    return ok(f"The master at {address} takes a connection.")


def _listener(service: Service) -> str | None:
    with service.reading() as tx:
        links = interfaces.report(tx)
    peers = ", ".join(links.incoming.peers) or "none"
    return f"Peers connected: {peers}." if links.is_listening else None


def _writing_back(service: Service) -> str:
    with service.reading() as tx:
        return ", ".join(each.name for each in departments(tx) if each.writes_back)
