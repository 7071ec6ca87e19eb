"""Both ends of an MLLP link. They read with the `hl7` package, not with Slotcall's code."""

import socket
import socketserver
import threading
from contextlib import suppress
from datetime import datetime
from itertools import count
from typing import NamedTuple

import hl7

_ids = count(1)


def framed(text):
    return b"\x0b" + text.encode() + b"\x1c\r"


def read_frame(stream):
    data = b""
    with suppress(ConnectionResetError):
        while not data.endswith(b"\x1c\r") and (byte := stream.read(1)):
            data += byte
    return data.strip(b"\x0b\x1c\r").decode()


class Feed:
    """A hospital's connection to the listener."""

    def __init__(self, port, tls=None, source="127.0.0.1"):
        self.socket = socket.create_connection(("127.0.0.1", port), 20, (source, 0))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_hostname="127.0.0.1")
        self._replies = self.socket.makefile("rb")

    def reply(self):
        """The next ACK's code and the control id that it answers. None once it is hung up on."""
        ack = (text := read_frame(self._replies)) and hl7.parse(text)
        return (ack["MSA.1"], ack["MSA.2"]) if ack else None

    def send(self, segments):
        self.socket.sendall(framed("\r".join(segments)))
        return self.reply()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._replies.close()
        self.socket.close()


class Sent(NamedTuple):
    event: str
    patient: str
    start: datetime
    text: str


class Master(socketserver.ThreadingTCPServer):
    """It keeps a diary of its own, and refuses a time that another patient has there.

    `answers` gives the next replies instead: an MSA-1, with any further segments; or None to
    apply the message and hang up. While `ready` is clear, it applies a message and keeps silent.
    """

    daemon_threads = allow_reuse_address = True

    def __init__(self, port=0, tls=None):
        super().__init__(("127.0.0.1", port), _Connection)
        self.port, self.tls = self.server_address[1], tls
        self.address = f"127.0.0.1:{self.port}"
        self.received, self.answers, self.diary, self.hangs_up = [], [], {}, False
        self._applied, self.ready = set(), threading.Event()
        self.ready.set()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    @property
    def heard(self):
        return [each[:3] for each in self.received]

    def take(self, text):
        message = hl7.parse(text)
        start = datetime.strptime(message["TQ1.7"], "%Y%m%d%H%M%S%z")
        sent = Sent(message["MSH.9.1.2"], message["PID.3"].removeprefix("MRN-"), start, text)
        self.received.append(sent)
        answer = self.answers.pop(0) if self.answers else "AA"
        if answer in ("AA", None):
            answer = self._apply(message, sent) if answer else self._apply(message, sent) and None
        code, _, more = (answer or "").partition("\r")
        code, _, said = code.partition("|")
        head = f"MSH|^~\\&|RIS|MAIN|SLOTCALL||205303030800||ACK|A{next(_ids)}|P|2.5.1"
        return answer and f"{head}\rMSA|{code}|{message['MSH.10']}|{said}\r{more}"

    def _apply(self, message, sent):
        visit, place = message["SCH.1"], (message["AIL.3"], sent.start)
        if message["MSH.10"] in self._applied:
            return "AE\rERR|||205^Duplicate key identifier^HL70357|E"
        if sent.event == "S15":
            self.diary.pop(visit, None)
        elif any(at == place for other, at in self.diary.items() if other != visit):
            return "AE|That time is taken"
        else:
            self.diary[visit] = place
        self._applied.add(message["MSH.10"])
        return "AA"

    def handle_error(self, *_):
        pass  # Tests kill the other end.

    def __exit__(self, *_):
        self.ready.set()
        self.shutdown()
        self.server_close()


class _Connection(socketserver.StreamRequestHandler):
    def setup(self):
        if self.server.tls:
            self.request = self.server.tls.wrap_socket(self.request, server_side=True)
        super().setup()

    def handle(self):
        while (text := read_frame(self.rfile)) and (ack := self.server.take(text)):
            self.server.ready.wait()
            self.wfile.write(framed(ack))
            if self.server.hangs_up:
                return
