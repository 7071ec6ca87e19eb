"""Start-up, rounds, and bookings beside a department that is locked."""

import gc
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import UTC, datetime, timedelta
from pathlib import Path
from statistics import median
from unittest.mock import patch

from benchmarks.instances import SLOT_MINUTES, Json, random_call
from benchmarks.running import production
from benchmarks.tables import heading, row
from slotcall.core.booking import slots
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import records
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.jobs.leases import Lease
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Service, Transaction
from slotcall.core.store.settings import Settings
from slotcall.engines.calls import Method
from slotcall.features.calls import answers, opening, queries
from slotcall.features.calls.closing import ROUND_JOB
from slotcall.features.calls.schemas import BidIn, CallIn, Choice
from slotcall.migrations import migrate
from slotcall.testing import Sandbox
from slotcall.testing.simulation import playing
from slotcall.testing.simulation.world import Assumptions
from slotcall.workers import tasks
from tests.support.clinic import Clinic
from tests.support.installation import Installation, is_healthy
from tests.support.mail import Mailbox
from tests.support.servers import Postgres, Redis, free_port, postgres_server, wait_until

BLOCKS, BIDDERS = 80, 1000
SEEDS = range(100, 105)
BARE_SERVER = """
import fastapi, sys, uvicorn
app = fastapi.FastAPI()
app.get("/healthz")(lambda: {})
uvicorn.run(app, port=int(sys.argv[1]), log_level="error")
"""


def open_answered_call(tx: Transaction, call: Json, method: Method) -> int:
    """Store a call file as a department in which every second bidder is booked later."""
    details = DepartmentIn(name="Imaging", timezone="UTC", slot_minutes=SLOT_MINUTES)
    department = records.add_department(tx, details)
    scanners = {
        name: records.add_resource(tx, ResourceIn(department_id=department.id, name=name))
        for name in sorted({span["resource"] for span in call["free"]})
    }

    def stored(span: Json) -> Json:
        return {
            "resource_id": scanners[span["resource"]].id,
            "start": span["start"],
            "end": span["end"],
        }

    for span in call["free"]:
        slots.add(tx, SpanIn(**stored(span)))
    offer_until = later = datetime.fromisoformat(call["free"][-1]["start"]) + timedelta(days=1)
    scanner, placings, wishes = scanners["Scanner 0"], [], []
    for number, bid in enumerate(call["bids"]):
        referral = Referral(
            patient=Patient(mrn=str(number), name=bid["patient"], email=f"p{number}@example.org"),
            department=department,
            priority=bid["priority"],
            minutes=bid["minutes"],
            referred_on=tx.now.date() - timedelta(days=bid["waiting_days"]),
            appointments=[],
        )
        tx.db.add(referral)
        choices = [Choice(**stored(choice)) for choice in bid["choices"]]
        wishes.append(
            (referral, [each for each in choices if each.end - each.start >= referral.length])
        )
        if number % 2:
            placings.append(Placing(referral, scanner, later))
            later += referral.length
    slots.add(tx, SpanIn(resource_id=scanner.id, start=offer_until, end=later))
    place_all(tx, placings)
    closes_at = datetime.now(UTC) + timedelta(hours=1)
    offer = CallIn(
        department_id=department.id,
        closes_at=closes_at,
        offer_from=call["free"][0]["start"],
        offer_until=offer_until,
        method=method,
    )
    opened = opening.open_call(tx, offer)
    largest = max(
        (Choice(**stored(span)) for span in call["free"]), key=lambda each: each.end - each.start
    )
    for referral, choices in wishes:
        # The service refuses a choice that is too short, so such a bidder asks for a long block.
        answers.bid(tx, referral.id, BidIn(choices=choices or [largest]))
    assert len(queries.bids(tx, opened)) == BIDDERS
    return opened.id


def time_round(postgres: Postgres, method: Method, seed: int) -> tuple[float, float]:
    """Seconds from the request to close until the job has succeeded, and the solver's share."""
    with (
        tempfile.TemporaryDirectory() as folder,
        postgres.database() as database,
        Redis() as redis,
        Mailbox() as mailbox,
        Installation(
            Path(folder),
            database_url=database,
            broker_url=redis.url,
            smtp_url=mailbox.url,
            job_lease_seconds=30,
        ) as installation,
    ):
        with closing(Service(Settings(database_url=database))) as service, service.writing() as tx:
            call = open_answered_call(tx, random_call(BLOCKS, BIDDERS, seed), method)
        installation.start()
        wait_until(lambda: len(mailbox.messages) == BIDDERS, "the invitations")
        began = time.perf_counter()
        reply = installation.client.post(
            f"/api/v1/calls/{call}/close", headers={"Prefer": "wait=60"}
        )
        return time.perf_counter() - began, reply.json()["result"]["seconds"]


def time_rolling_rounds(postgres: Postgres) -> list[float]:
    """Each round of three simulated weeks, in a department of about 1,000 referrals."""
    seconds, run = [], tasks.HANDLERS[ROUND_JOB]

    def timed(service: Service, lease: Lease) -> None:
        began = time.perf_counter()
        run(service, lease)
        seconds.append(time.perf_counter() - began)

    class OnPostgres(Sandbox):
        def _new_database(self, stack: ExitStack) -> str:
            url = stack.enter_context(postgres.database())
            with closing(Service(Settings(database_url=url))) as service:
                migrate(service)
            return url

    tasks.load_engines()
    gc.freeze()  # As a worker does.
    with (
        patch.dict(tasks.HANDLERS, {ROUND_JOB: timed}),
        patch.object(playing, "Sandbox", OnPostgres),
    ):
        playing.compare(Assumptions(waiting=250), playing.Runs(seed=SEEDS[0]))
    return seconds


def time_beside_a_locked_department(waiting: int) -> tuple[list[float], list[float]]:
    """Seconds to book in Cardiology, before and while so many bookings wait for Imaging."""
    with production() as (installation, service), ThreadPoolExecutor(waiting) as clerks:
        installation.start_server()
        imaging, cardiology = Clinic(installation.client), Clinic(installation.client, "Cardiology")
        imaging.open_hours(1, 0, waiting / 2), cardiology.open_hours(1, 0, 24)
        held_up = [imaging.refer(f"I{n}") for n in range(waiting)]
        others = [cardiology.refer(f"C{n}") for n in range(41)]

        def book(number: int) -> float:
            began = time.perf_counter()
            cardiology.book(others[number], 1, number / 2)
            return time.perf_counter() - began

        before = list(map(book, range(21)))[1:]
        with service.writing() as tx:
            tx.lock(Department, [imaging.department])
            sent = [clerks.submit(imaging.book, each, 1, n / 2) for n, each in enumerate(held_up)]
            time.sleep(0.1)
            during = list(map(book, range(21, 41)))
        assert all(each.result() for each in sent)
    return before, during


def time_start() -> tuple[float, float]:
    """Seconds until /healthz answers: Slotcall, then a bare FastAPI application."""
    with tempfile.TemporaryDirectory() as folder, Installation(Path(folder)) as installation:
        began = time.perf_counter()
        installation.start()
        ours = time.perf_counter() - began
    port, began = free_port(), time.perf_counter()
    with subprocess.Popen([sys.executable, "-c", BARE_SERVER, str(port)]) as bare:
        try:
            wait_until(lambda: is_healthy(f"http://127.0.0.1:{port}"), "the bare server")
            return ours, time.perf_counter() - began
        finally:
            bare.kill()


def report(label: str, seconds: Sequence[float]) -> None:
    row(label, f"{median(seconds):.2f}", f"{max(seconds):.2f}")


if __name__ == "__main__":
    heading("The service", "", "median s", "worst s")
    ours, bare = zip(*(time_start() for _ in SEEDS), strict=True)
    report("`slotcall serve` ready", ours)
    report("a bare FastAPI application ready", bare)
    with postgres_server(durable=True) as server:
        for method in Method:
            whole, solving = zip(*(time_round(server, method, seed) for seed in SEEDS), strict=True)
            report(f"close to committed result, `{method}`", whole)
            report("of which solving", solving)
        rounds = time_rolling_rounds(server)
        report(f"a rolling round, of {len(rounds)}", rounds)
    for waiting in (10, 50):
        before, during = time_beside_a_locked_department(waiting)
        report(f"a booking, while {waiting} wait for another department", during)
        report("the same, before that was locked", before)
