"""Many clients at once, on bare sockets: a full HTTP client would use more CPU than the server."""

import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

GIVE_UP_SECONDS = 120


class Request(NamedTuple):
    path: str
    form: str | None = None
    expected: int = 200


class Timings(NamedTuple):
    each: list[float]
    errors: int
    seconds: float


def visit(port: int, visits: Sequence[Sequence[Request]], over_seconds: float) -> Timings:
    """Visitors come evenly, however slow the server is, and each on a new connection."""

    async def everyone() -> Timings:
        run = _Run(port)
        async with asyncio.TaskGroup() as group:
            for number, requests in enumerate(visits):
                due = run.began + over_seconds * number / len(visits)
                await asyncio.sleep(due - time.perf_counter())
                group.create_task(run.serve(requests))
        return run.timings()

    return asyncio.run(everyone())


def saturate(port: int, visits: Sequence[Sequence[Request]], clients: int = 8) -> Timings:
    async def client(run: _Run, queue: Iterator[Sequence[Request]]) -> None:
        for requests in queue:
            await run.serve(requests)

    async def everyone() -> Timings:
        run, queue = _Run(port), iter(visits)
        await asyncio.gather(*(client(run, queue) for _ in range(clients)))
        return run.timings()

    return asyncio.run(everyone())


class _Run:
    def __init__(self, port: int) -> None:
        self.port, self.began = port, time.perf_counter()
        self.each: list[float] = []
        self.errors = 0

    def timings(self) -> Timings:
        return Timings(self.each, self.errors, time.perf_counter() - self.began)

    async def serve(self, requests: Sequence[Request]) -> None:
        try:
            await asyncio.wait_for(self._exchange(requests), GIVE_UP_SECONDS)
        except (OSError, EOFError):
            self.errors += 1

    async def _exchange(self, requests: Sequence[Request]) -> None:
        began = time.perf_counter()
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        try:
            for path, form, expected in requests:
                writer.write(
                    f"{'GET' if form is None else 'POST'} {path} HTTP/1.1\r\nHost: localhost\r\n"
                    "Content-Type: application/x-www-form-urlencoded\r\n"
                    f"Content-Length: {len(form or '')}\r\n\r\n{form or ''}".encode()
                )
                head = await reader.readuntil(b"\r\n\r\n")
                await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
                self.errors += int(head[9:12]) != expected
                if not path.startswith("/static"):  # Those would flatter the percentiles.
                    self.each.append(time.perf_counter() - began)
                began = time.perf_counter()
        finally:
            writer.close()
