"""`slotcall migrate`, `serve`, `worker` and `demo`."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer

from slotcall.common.errors import Invalid
from slotcall.core.jobs.queues import Queue
from slotcall.core.store.settings import Settings

app = typer.Typer()

Port = Annotated[int, typer.Option(min=1, max=65535)]


@app.command()
def migrate() -> None:
    """Create or upgrade the database."""
    from slotcall.cli.opening import opened, where

    with opened(migrate=True) as service:
        typer.echo(f"The database at {where(service)} is up to date.")


@app.command()
def serve(
    host: str = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[
        int, typer.Option(min=1, max=64, help="Server processes. Give it one for each core.")
    ] = 1,
) -> None:
    """Run the web service. Without a broker, it also runs jobs and sends mail."""
    from slotcall.cli import server
    from slotcall.cli.opening import opened

    if workers > 1 and not hasattr(os, "fork"):
        raise Invalid("--workers needs Linux or macOS. Here, run a server on a port for each core.")
    settings = Settings.from_environment()
    with server.listening(host, port) as listener:
        if "public_url" not in settings.model_fields_set:
            settings = settings.model_copy(update={"public_url": server.address_of(listener)})
        with opened(settings) as service:
            server.run(service, listener, workers=workers)


@app.command()
def worker(
    queue: Annotated[list[Queue] | None, typer.Option(help="Default: both.")] = None,
    concurrency: Annotated[
        int, typer.Option(min=1, max=8, help="Jobs at a time, on each queue.")
    ] = 4,
    heartbeat: Annotated[
        Path | None, typer.Option(help="A file to touch after each sweep, for health checks.")
    ] = None,
) -> None:
    """Run a Celery worker, which also closes due calls and sends mail."""
    from slotcall.cli.opening import opened
    from slotcall.common import logs
    from slotcall.workers import broker

    settings = Settings.from_environment()
    if settings.broker_url is None:
        raise Invalid("Set SLOTCALL_BROKER_URL. Without a broker, `slotcall serve` runs the jobs.")
    logs.set_up()
    with opened(settings) as service:
        raise typer.Exit(broker.work(service, queue or list(Queue), concurrency, heartbeat))


@app.command()
def demo(port: Port = 8000) -> None:
    """Serve a fictional hospital, dated from today. It is deleted when you stop it."""
    from slotcall.cli import server
    from slotcall.cli.opening import opened
    from slotcall.testing.demo import hospital

    with (
        server.listening("127.0.0.1", port) as listener,
        TemporaryDirectory(prefix="slotcall-demo-") as folder,
    ):
        address = server.address_of(listener)
        typer.echo("Making up a hospital...", err=True)
        with opened(hospital.settings(Path(folder), address)) as service:
            tour = hospital.seed(service)
            typer.echo(_TOUR.format(address=address, tour=tour))
            server.run(service, listener, quiet=True)


_TOUR = """
Slotcall is running a fictional hospital.

  1. Answer as the patient {tour.patient}:
       {tour.link}

  2. Sign in as staff, see Imaging's automatic offers, and share out the times:
       {address}
       username  {tour.username}
       password  {tour.password}

  3. See the patient move, and two others each take the time that the last one left.

  4. Close an offer that staff made, which asked everyone at once:
       {address}/calls/{tour.call}

  5. Book a blood test, an ultrasound and an X-ray on one day:
       {address}/patients/{tour.three_visits}

  6. Give a free operating room its next surgery, and plan another day:
       {address}/theatre

  7. Find better arrival times for a day clinic:
       {address}/clinics/days/1

  8. Move the rest of a course of physiotherapy, and check a visit that is on hold:
       {address}/series/1

  9. Run the desk: work through Today, press / to find a patient, and check people in:
       {address}/day

Press Ctrl+C to stop. Nothing is mailed, and nothing is kept.
"""
