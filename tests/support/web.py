"""Real HTTP servers on loopback."""

import threading
from contextlib import contextmanager
from email.message import Message
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

import uvicorn

from slotcall.app.main import serving
from slotcall.cli import server


class Received(NamedTuple):
    path: str
    headers: Message
    body: bytes


class Receiver:
    """It keeps what it is sent."""

    def __init__(self):
        self.requests, self.status, self.headers = [], 204, {}
        receiver = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"] or 0))
                status, reply = receiver.answer(Received(self.path, self.headers, body))
                self.send_response(status)
                self.send_header("Content-Length", str(len(reply)))
                for name, value in receiver.headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(reply)

            do_GET = do_POST  # noqa: N815

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def answer(self, request):
        self.requests.append(request)
        return self.status, b""

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()


@contextmanager
def listening(service):
    """Serve the application from a thread, with no background work, and give its address."""
    with server.listening("127.0.0.1", 0) as listener:
        url = server.address_of(listener)
        service.settings = service.settings.model_copy(update={"public_url": url})
        running = uvicorn.Server(uvicorn.Config(serving(service), log_config=None))
        (thread := threading.Thread(target=running.run, args=([listener],))).start()
        try:
            yield url
        finally:
            running.should_exit = True
            thread.join()
