"""A large hospital: 5,000 patients answer within a minute, and staff use the console.

`python -m benchmarks.load 1` leaves out the run with ten years of records, which takes longest.
"""

import os
import random
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from statistics import median, quantiles
from tempfile import TemporaryDirectory
from typing import NamedTuple
from urllib.parse import urlencode

import httpx
from sqlalchemy import text

from benchmarks import crowd, large_hospital
from benchmarks.crowd import Request
from benchmarks.running import production
from benchmarks.tables import table
from slotcall.app.web import assets
from slotcall.app.web.forms import csrf_token_for
from slotcall.core.referrals import links
from slotcall.core.referrals.referrals import waiting_list
from slotcall.core.store.service import Service
from slotcall.features.calls import offers, opening, picks, queries, reach, rules
from slotcall.features.calls.models import Answer, Call
from slotcall.features.calls.schemas import CallIn
from tests.support.installation import Installation, is_healthy
from tests.support.pages import PASSWORD, sign_in
from tests.support.routes import CONSOLE
from tests.support.servers import free_port, wait_until

ARRIVALS_SECONDS, FOR_THROUGHPUT, WORKERS = 59, 600, 2
BARE_APP = """
import fastapi, os, sqlalchemy
app, engine = fastapi.FastAPI(), sqlalchemy.create_engine(os.environ["BARE_URL"], pool_size=10)
app.get("/healthz")(lambda: {})
@app.post("/")
def insert():
    with engine.begin() as connection:
        connection.execute(sqlalchemy.text("INSERT INTO bare DEFAULT VALUES"))
"""
MORE_PAGES = (
    "/patients?q=ama /patients?page=1000 /waiting-list?q=ama /waiting-list?page=50 /audit?q=booked "
    "/audit?q=nobody /messages?q=nobody /calls/new?department=2 /patients?q=nobody "
    "/messages?q=ama /messages?status=failed /calls/1?show=phone /reports?show=service_levels "
    "/referrals/{waiting} /referrals/{waiting}/book /referrals/{waiting}/answer"
)


class Visit(NamedTuple):
    link: Request
    steps: list[Request]
    answer: Request

    @property
    def pages(self) -> list[Request]:
        return [self.link, *self.steps, self.answer, self.link]

    @property
    def whole(self) -> list[Request]:
        """With what a browser fetches for the first page."""
        files = ("slotcall.css", "slotcall.js", "icon.svg")
        return [self.link, *(Request(assets.address(each)) for each in files), *self.pages[1:]]


def open_call(service: Service) -> list[Visit]:
    """Each waiting patient opens the link, ticks three times, ranks them, reviews and confirms."""
    draw, visits = random.Random(0), []
    with service.writing() as tx:
        closes_at = tx.now + timedelta(hours=2)
        call = opening.open_call(tx, CallIn(department_id=1, closes_at=closes_at))
        waiting = tx.db.scalars(waiting_list(1)).all()
        free = offers.free_now(tx, call)
        for own in reach.of_all(tx, rules.of(tx, 1), waiting).values():
            token = links.issue(tx, own.referral.id, closes_at).url.rpartition("/")[2]
            chosen = list(map(picks.encode, draw.sample(offers.times_for(free, own), 3)))
            home, ticked = f"/p/{token}", urlencode({"time": chosen}, doseq=True)
            steps = ("choose", f"order?{ticked}", f"review?{ticked}")
            form = f"csrf_token={csrf_token_for(token)}&call={call.id}&{ticked}&keep=no"
            answer = Request(f"{home}/confirm", form, 303)
            visits.append(Visit(Request(home), [Request(f"{home}/{n}") for n in steps], answer))
        tx.db.execute(text("UPDATE messages SET status = 'sent' WHERE status = 'pending'"))
        tx.db.execute(text("ANALYZE invitations, links, calls"))
    return visits


@contextmanager
def bare_server(service: Service) -> Iterator[int]:
    with service.writing() as tx:
        tx.db.execute(text("CREATE TABLE IF NOT EXISTS bare (id serial PRIMARY KEY)"))
    port, environment = free_port(), os.environ | {"BARE_URL": service.settings.database_url}
    with TemporaryDirectory() as folder:
        Path(folder, "bare.py").write_text(BARE_APP)
        options = f"--port {port} --workers {WORKERS} --log-level error".split()
        command = [sys.executable, "-m", "uvicorn", "bare:app", *options]
        with subprocess.Popen(command, cwd=folder, env=environment) as process:
            try:
                wait_until(lambda: is_healthy(f"http://127.0.0.1:{port}"), "the bare server")
                yield port
            finally:
                process.terminate()


def throughput(service: Service, port: int, visits: list[Visit]) -> list[float]:
    """Requests a second, as the median of five: link and answer, all pages, and bare inserts."""
    with bare_server(service) as bare:
        kinds = (
            (port, [[each.link, each.answer] for each in visits]),
            (port, [each.pages for each in visits[::2]]),
            (bare, [[Request("/", "")] * 2] * 2 * len(visits)),
        )
        runs = [[crowd.saturate(*kind) for kind in kinds] for _ in range(5)]
    assert not any(each.errors for run in runs for each in run)
    return [median(len(run.each) / run.seconds for run in kind) for kind in zip(*runs, strict=True)]


def time_console(installation: Installation, waiting: int) -> dict[str, float]:
    """The median of five, for each page that this hospital has."""
    installation.run("user", "add", "clerk", stdin=PASSWORD)
    paths = [path for method, path in CONSOLE if method == "GET"]
    with httpx.Client(base_url=installation.url, trust_env=False, timeout=120) as console:
        sign_in(console, "clerk")
        found = [*paths, *MORE_PAGES.format(waiting=waiting).split()]
        return {
            path: median(console.get(path).elapsed.total_seconds() for _ in range(5))
            for path in found
            if console.get(path).is_success
        }


def megabytes(pid: int) -> int:
    """Of a process and its forks, with the pages that they share counted once."""
    own = re.search(r"Pss:\s+(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text())
    forks = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return int(own[1]) // 1024 + sum(megabytes(int(each)) for each in forks)


def rush(installation: Installation, visits: list[list[Request]]) -> str:
    """On a server that has only just started."""
    if old := installation.processes.get("serve"):
        old.terminate(), old.wait()
    installation.start_server("serve", "--workers", WORKERS)
    run = crowd.visit(installation.port, visits, ARRIVALS_SECONDS)
    usual, slow = 1000 * median(run.each), 1000 * quantiles(run.each, n=20)[-1]
    return f"{run.seconds:.0f} s, {run.errors} errors, {usual:,.0f} / {slow:,.0f} ms"


def measure(years: int) -> dict[str, object]:
    with production() as (installation, service):
        appointments = large_hospital.fill(service, years)
        visits = open_call(service)
        installation.spawn("worker")
        time.sleep(20)  # The worker loads its kernels.
        in_full = [each.whole for each in visits]
        rushes = {"5,000 through all pages": rush(installation, in_full)}
        with service.reading() as tx:
            stored = queries.answer_counts(tx, tx.get(Call, 1))[Answer.BID]
            waiting = tx.db.scalar(waiting_list(1)).id
        rushes["3,000 through all pages"] = rush(installation, in_full[:3000])
        rushes["5,000, link and answer"] = rush(installation, [[n.link, n.answer] for n in visits])
        short, whole, bare = throughput(service, installation.port, visits[:FOR_THROUGHPUT])
        pages = time_console(installation, waiting)
        slowest = sorted(pages, key=pages.__getitem__, reverse=True)[:3]
        return {
            "appointments": f"{appointments:,}",
            **rushes,
            "answers stored by the first of those": f"{stored:,}",
            "requests a second at full load: a bare route with one insert": f"{bare:.0f}",
            "the link and the answer, and their ratio to that": f"{short:.0f}, {short / bare:.2f}",
            "all six pages, and their ratio": f"{whole:.0f}, {whole / bare:.2f}",
            f"console pages, median ms of {len(pages)}": f"{1000 * median(pages.values()):.0f}",
            "the slowest, ms": ", ".join(f"`{each}` {1000 * pages[each]:.0f}" for each in slowest),
            "MB at the end, server / worker": " / ".join(
                str(megabytes(installation.processes[name].pid)) for name in ("serve", "worker")
            ),
        }


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[1:])) or [1, 10]
    results = [measure(years) for years in sizes]
    rows = ([name, *(each[name] for each in results)] for name in results[0])
    table("Load", ["years of records", *map(str, sizes)], rows)
