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
from contextlib import ExitStack, contextmanager
from datetime import timedelta
from pathlib import Path
from statistics import median, quantiles
from urllib.parse import urlencode

import httpx
from sqlalchemy import text

from benchmarks import crowd, large_hospital
from benchmarks.crowd import Request
from benchmarks.running import production
from benchmarks.tables import table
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

ARRIVALS_SECONDS, FOR_THROUGHPUT, WARM_UP = 59, 1000, 50
CORES = sorted(os.sched_getaffinity(0))[:2]
BARE_SERVER = """
import fastapi, sqlalchemy, sys, uvicorn
app, engine = fastapi.FastAPI(), sqlalchemy.create_engine(sys.argv[2], pool_size=10)
app.get("/healthz")(lambda: {})
@app.post("/")
def insert():
    with engine.begin() as connection:
        connection.execute(sqlalchemy.text("INSERT INTO bare DEFAULT VALUES"))
uvicorn.run(app, port=int(sys.argv[1]), log_level="error")
"""
MORE_PAGES = (
    "/patients?q=ama /patients?page=1000 /waiting-list?q=ama /waiting-list?page=50 /audit?q=booked "
    "/audit?q=nobody /messages?q=nobody /calls/new?department=2 /patients?q=nobody "
    "/messages?q=ama /messages?status=failed /calls/1?show=phone /reports?show=service_levels "
    "/referrals/{waiting} /referrals/{waiting}/book /referrals/{waiting}/answer"
)


def open_call(service: Service) -> list[list[Request]]:
    """Each waiting patient's visit: open the link, and send three ranked times."""
    draw, visits = random.Random(0), []
    with service.writing() as tx:
        closes_at = tx.now + timedelta(hours=2)
        call = opening.open_call(tx, CallIn(department_id=1, closes_at=closes_at))
        waiting = tx.db.scalars(waiting_list(1)).all()
        free = offers.free_now(tx, call)
        for own in reach.of_all(tx, rules.of(tx, 1), waiting).values():
            token = links.issue(tx, own.referral.id, closes_at).url.rpartition("/")[2]
            chosen = map(picks.encode, draw.sample(offers.times_for(free, own), 3))
            form = {"csrf_token": csrf_token_for(token), "call": call.id, "time": list(chosen)}
            answer = Request(f"/p/{token}/confirm", urlencode(form, doseq=True), 303)
            visits.append([Request(f"/p/{token}"), answer])
        tx.db.execute(text("UPDATE messages SET status = 'sent' WHERE status = 'pending'"))
        tx.db.execute(text("ANALYZE invitations, links, calls"))
    return visits


@contextmanager
def bare_server(service: Service, core: int) -> Iterator[int]:
    with service.writing() as tx:
        tx.db.execute(text("CREATE TABLE IF NOT EXISTS bare (id serial PRIMARY KEY)"))
    port, url = free_port(), service.settings.database_url
    with subprocess.Popen([sys.executable, "-c", BARE_SERVER, str(port), url]) as process:
        try:
            wait_until(lambda: is_healthy(f"http://127.0.0.1:{port}"), "the bare server")
            os.sched_setaffinity(process.pid, {core})
            yield port
        finally:
            process.kill()


def start_servers(installation: Installation) -> list[int]:
    """One on each core. Threads that share Python's lock lose time when they change cores."""
    ports = []
    for name, core in zip(("serve", "second"), CORES, strict=False):
        ports.append(httpx.URL(installation.start_server(name)).port)
        os.sched_setaffinity(installation.processes[name].pid, {core})
    return ports


def warm_up(ports: list[int], visits: list[list[Request]]) -> None:
    """A few decline first, since a server's first requests compile its templates and queries."""
    declines = [
        [page, answer._replace(path=f"{page.path}/decline")] for page, answer in visits[:WARM_UP]
    ]
    assert not crowd.saturate(ports, declines).errors


def throughput(service: Service, ports: list[int], visits: list[list[Request]]) -> list[float]:
    """Requests a second, as the median of three: all the servers, one, and as many bare ones."""
    with ExitStack() as stack:
        bare = [stack.enter_context(bare_server(service, core)) for core in CORES]
        inserts = [[Request("/", "")] * 2] * len(visits)
        kinds = (ports, visits), (ports[:1], visits), (bare, inserts)
        runs = [[crowd.saturate(*kind) for kind in kinds] for _ in range(3)]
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


def peak_megabytes(process: subprocess.Popen[bytes]) -> int:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s+(\d+)", status)[1]) // 1024


def measure(years: int) -> dict[str, object]:
    with production() as (installation, service):
        appointments = large_hospital.fill(service, years)
        visits = open_call(service)
        installation.spawn("worker")
        ports = start_servers(installation)
        time.sleep(20)  # The worker loads its kernels.
        warm_up(ports, visits)
        rush = crowd.visit(ports, visits, ARRIVALS_SECONDS)
        with service.reading() as tx:
            stored = queries.answer_counts(tx, tx.get(Call, 1))[Answer.BID]
            waiting = tx.db.scalar(waiting_list(1)).id
        ours, alone, bare = throughput(service, ports, visits[:FOR_THROUGHPUT])
        pages = time_console(installation, waiting)
        slowest = sorted(pages, key=pages.__getitem__, reverse=True)[:3]
        return {
            "appointments": f"{appointments:,}",
            "answers stored, of 5,000": f"{stored:,} in {rush.seconds:.1f} s",
            "errors": rush.errors,
            "request, median / 95th percentile ms": f"{1000 * median(rush.each):.0f} / "
            f"{1000 * quantiles(rush.each, n=20)[-1]:.0f}",
            "requests a second at full load": f"{ours:.0f}",
            "with one server": f"{alone:.0f}",
            "a bare route with one insert, on two": f"{bare:.0f}",
            "ratio": f"{ours / bare:.2f}",
            f"console pages, median ms of {len(pages)}": f"{1000 * median(pages.values()):.0f}",
            "the slowest, ms": ", ".join(f"`{each}` {1000 * pages[each]:.0f}" for each in slowest),
            "peak MB, server / worker": " / ".join(
                str(peak_megabytes(installation.processes[name])) for name in ("serve", "worker")
            ),
        }


if __name__ == "__main__":
    sizes = list(map(int, sys.argv[1:])) or [1, 10]
    results = [measure(years) for years in sizes]
    rows = ([name, *(each[name] for each in results)] for name in results[0])
    table("Load", ["years of records", *map(str, sizes)], rows)
