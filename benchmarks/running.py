"""Slotcall as a hospital runs it, for the benchmarks that go over HTTP."""

import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median, quantiles

from benchmarks.tables import row
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from tests.support.installation import Installation
from tests.support.servers import Redis, postgres_server


@contextmanager
def production() -> Iterator[tuple[Installation, Service]]:
    """PostgreSQL with `fsync` on, and Redis. Fill the database through the service, then start."""
    with (
        tempfile.TemporaryDirectory() as folder,
        postgres_server(durable=True) as postgres,
        postgres.database() as url,
        Redis() as redis,
        Installation(
            Path(folder), database_url=url, broker_url=redis.url, job_lease_seconds=30
        ) as installation,
        closing(Service(Settings(database_url=url))) as service,
    ):
        yield installation, service


def timings(label: str, seconds: Sequence[float]) -> None:
    row(label, f"{1000 * median(seconds):.0f}", f"{1000 * quantiles(seconds, n=20)[-1]:.0f}")


def poster(installation: Installation) -> Callable[..., dict]:
    """POST to the API, and wait for any job to end."""

    def post(path: str, **body: object) -> dict:
        waiting = {"Prefer": "wait=55"}
        reply = installation.client.post(f"/api/v1{path}", json=body or None, headers=waiting)
        return reply.raise_for_status().json()

    return post
