"""Messages a second on one MLLP connection, to a year's hospital in PostgreSQL.

The baseline is a bare listener that commits each message as one row, and so shows what the
machine allows.
"""

import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import psycopg
from hl7.client import MLLPClient

from benchmarks import large_hospital
from benchmarks.running import poster, production
from benchmarks.tables import heading, row
from slotcall.common import mllp
from tests.support.hl7 import message, order
from tests.support.servers import free_port

COUNT, ROOMS = 500, 84
MONDAY = datetime.now(UTC).replace(hour=8, minute=0) + timedelta(days=70)
MONDAY -= timedelta(days=MONDAY.weekday())


def pid(n: int, *, known: bool = True, phone: str = "0100") -> str:
    who = f"PID|1||{'K' if known else 'X'}{n}^^^MAIN^MR||Family{n}^Given||19500314|F|||"
    return f"{who}{n} High Street^^Leeds^^LS1 1AA||0113 496 {phone}~^NET^Internet^p{n}@example.org"


def siu(event: str, n: int, day: int) -> list[str]:
    start = MONDAY + timedelta(days=day, minutes=30 * (n // ROOMS))
    timing = f"TQ1|1||||||{start:%Y%m%d%H%M}|{start + timedelta(minutes=30):%Y%m%d%H%M}"
    room = f"AIL|1||Room {1 + n % ROOMS}"
    return message(f"SIU^{event}", f"SCH|P{n}|F{n}", timing, pid(n), "RGS|1", room, made=_now())


KINDS: dict[str, Callable[[int], list[str]]] = {
    "S12, for a new patient": lambda n: siu("S12", n, 0),
    "S13": lambda n: siu("S13", n, 1),
    "S15": lambda n: siu("S15", n, 1),
    "a new order": lambda n: order(number=f"O{n}", who=pid(n), made=_now()),
    "A08, with a new phone": lambda n: message("ADT^A08", pid(n, phone="0199"), made=_now()),
    "A08, of nobody we know": lambda n: message("ADT^A08", pid(n, known=False), made=_now()),
}


def _now() -> str:
    return f"{datetime.now(UTC):%Y%m%d%H%M%S}"


def rate(port: int, make: Callable[[int], list[str]]) -> float:
    texts = ["\r".join(make(n)) for n in range(COUNT)]
    with MLLPClient("127.0.0.1", port) as client:
        began = time.perf_counter()
        replies = [client.send_message(each) for each in texts]
        seconds = time.perf_counter() - began
    assert all(b"MSA|AA|" in each for each in replies), replies[-1]
    return COUNT / seconds


@contextmanager
def bare_listener(database_url: str) -> Iterator[int]:
    def serve() -> None:
        frames, (connection, _) = mllp.Frames(), server.accept()
        with connection, psycopg.connect(database_url, autocommit=True) as database:
            database.execute("CREATE TABLE IF NOT EXISTS bare (body bytea)")
            while data := connection.recv(65_536):
                for body in frames.feed(data):
                    database.execute("INSERT INTO bare VALUES (%s)", [body])
                    connection.sendall(mllp.framed("MSH|^~\\&|\rMSA|AA|"))

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        yield server.getsockname()[1]


def main() -> None:
    with production() as (installation, service):
        large_hospital.fill(service, years=1)
        installation.settings["mllp_listen"] = f"127.0.0.1:{(port := free_port())}"
        installation.start_server()
        post = poster(installation)
        post("/visit-types", department_id=1, name="Knee", code="MRKNEE", minutes=30)
        for room in range(1, ROOMS + 1):
            for day in (MONDAY + timedelta(days=each) for each in (0, 1)):
                start, end = (f"{day:%Y-%m-%d}T{hour:02}:00:00Z" for hour in (8, 16))
                post("/slots", resource_id=room, start=start, end=end)
        heading(f"{COUNT} messages of each kind", "message", "a second", "baseline")
        for label, make in KINDS.items():
            with bare_listener(installation.settings["database_url"]) as bare:
                row(label, f"{rate(port, make):.0f}", f"{rate(bare, make):.0f}")
        installation.kill()


if __name__ == "__main__":
    main()
