"""MLLP, which carries HL7 over TCP: 0x0B, a message, 0x1C 0x0D."""

import re
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple, Self

LONGEST = 5 * 2**20
_START, _END = b"\x0b", b"\x1c"
_ADDRESS = re.compile(r"(tls://)?(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})")
_OTHER_PROTOCOLS = {
    # A web page could otherwise have a browser post a frame to a listener on its own machine.
    rb"(GET|POST|PUT|HEAD|OPTIONS|HTTP/)": "It speaks HTTP, not MLLP.",
    rb"[\x15\x16]\x03": "It uses TLS, which is not set up here.",
    rb"MSH\W": "It sent HL7 without MLLP's first byte, 0x0B.",
}


class Address(NamedTuple):
    host: str
    port: int
    tls: bool

    @classmethod
    def of(cls, written: str) -> Self:
        if not (found := _ADDRESS.fullmatch(written)) or not 0 < int(found[4]) < 65_536:
            raise ValueError("Write HOST:PORT, such as 127.0.0.1:2575")
        return cls(found[2] or found[3], int(found[4]), bool(found[1]))


class BadStream(ConnectionError):
    """Nothing more can be read from it."""


class Frames:
    """Takes a stream in pieces of any size. Stray bytes between frames are passed over."""

    def __init__(self) -> None:
        self.unfinished: bytearray | None = None
        self._opening: bytes | None = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The messages that this completes. One that is cut short by another start is dropped."""
        self._require_mllp(data)
        found = []
        for piece in re.split(b"([\x0b\x1c])", data):
            if piece == _START:
                self.unfinished = bytearray()
            elif self.unfinished is None:
                continue
            elif piece == _END:
                found.append(bytes(self.unfinished))
                self.unfinished = None
            else:
                self.unfinished += piece
        if len(self.unfinished or b"") > LONGEST:
            raise BadStream(f"A message may have {LONGEST // 2**20} MB.")
        return found

    def _require_mllp(self, data: bytes) -> None:
        if self._opening is not None:
            opening = self._opening + data[:8]
            self._opening = opening if len(opening) < 8 else None
            for pattern, cause in _OTHER_PROTOCOLS.items():
                if re.match(pattern, opening):
                    raise BadStream(cause)


def framed(message: str) -> bytes:
    return _START + message.encode() + _END + b"\r"


def networks(written: str) -> list[IPv4Network | IPv6Network]:
    try:
        return [ip_network(each.strip(), strict=False) for each in written.split(",")]
    except ValueError:
        raise ValueError("Give addresses or networks, such as 10.1.2.3,10.2.0.0/16") from None
