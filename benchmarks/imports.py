"""Import 100,000 rows of each kind with the command, into each database."""

import csv
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date, datetime, timedelta
from itertools import groupby
from pathlib import Path

import openpyxl

from benchmarks.tables import heading, row
from slotcall.core.departments import records
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.testing import Sandbox
from tests.support.installation import COMMAND, environment, slotcall
from tests.support.servers import postgres_server

ROWS, ROOMS = 100_000, 50
NEXT_WEEK = datetime.now().astimezone().date() + timedelta(weeks=1)
Row = dict[str, object]


def patient(n: int) -> Row:
    return {"mrn": f"{n:07}", "name": f"Zoë Number {n}", "email": f"p{n}@example.org"}


def slot(n: int) -> Row:
    day, half = divmod(n // ROOMS, 16)
    start = f"{NEXT_WEEK + timedelta(days=day)} {8 + half // 2:02}:{30 * (half % 2):02}"
    return {"resource": f"Room {n % ROOMS}", "start": start}


def tomorrows(n: int) -> Row:
    """One visit in 200 has moved, ten minutes off the grid, and one in 200 is cancelled."""
    place = slot(n) if n % 200 != 1 else slot(n) | {"start": f"{slot(n)['start']}"[:-2] + "10"}
    return patient(n) | place | {"status": "cancelled" if n % 200 == 2 else "booked"}


def referral(n: int) -> Row:
    since = date(2024, 1, 1) + timedelta(days=n % 300)
    return patient(n) | {"priority": 1 + n % 3, "minutes": 30, "referred": since}


def surgery(n: int) -> Row:
    work = {"procedure": f"Procedure {n % 90}", "surgeon": f"Surgeon {n % 40}", "minutes": 60}
    return patient(n) | work | {"date": NEXT_WEEK + timedelta(days=n // 100)}


FILES: dict[str, Callable[[int], Row]] = {
    "patients.csv": patient,
    "waiting-list.csv": referral,
    "waiting-list.xlsx": referral,
    "appointments.csv": lambda n: patient(n) | slot(n),
    "appointments.tomorrow.csv": tomorrows,
    "slots.csv": slot,
    "theatre-lists.csv": surgery,
    "case-history.csv": lambda n: {"specialty": "Eyes", "procedure": n % 90, "minutes": 9 + n % 99},
}


def write(file: Path) -> None:
    make = FILES[file.name]
    lines = (list(make(n).values() if n >= 0 else make(0)) for n in range(-1, ROWS))
    if file.suffix == ".csv":
        with file.open("w", newline="") as text:
            csv.writer(text).writerows(lines)
        return
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for line in lines:
        sheet.append(line)
    book.save(file)


def set_up(url: str) -> None:
    slotcall("migrate", database_url=url).check_returncode()
    with closing(Service(Settings(database_url=url))) as service, service.writing() as tx:
        details = DepartmentIn(name="Imaging", timezone="Europe/Paris", slot_minutes=30)
        department = records.add_department(tx, details)
        for n in range(ROOMS):
            records.add_resource(tx, ResourceIn(department_id=department.id, name=f"Room {n}"))


def time_import(file: Path, url: str, expected: str, *options: str) -> str:
    kind, began = file.name.partition(".")[0], time.perf_counter()
    with subprocess.Popen(
        [*COMMAND, "import", kind, file, *options],
        env=environment(database_url=url),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as run:
        printed = run.stdout.read().decode()
        usage = os.wait4(run.pid, 0)[2]
    assert expected in " ".join(printed.split()), printed[-1000:]
    return f"{time.perf_counter() - began:.0f} s, {usage.ru_maxrss // 1024} MB"


def measure(names: list[str], postgres_url: str) -> None:
    """The first file goes into an empty database, and any other is kept in step with."""
    with tempfile.TemporaryDirectory() as folder:
        urls = f"sqlite:///{folder}/slotcall.db", postgres_url
        for url in urls:
            set_up(url)
        asked = [f"Imported: {ROWS:,} new"], ["Imported: 0 new, 500 changed", "--keep-in-step"]
        for name, own in zip(names, asked, strict=False):
            write(file := Path(folder, name))
            row(name, *(time_import(file, url, *own) for url in urls))


def time_refusals() -> None:
    message = b"MSH|^~\\&|RIS||||||SIU^S12|1" + b"\rAIL|1||Room 1" * 100_000
    wide = b"mrn,name" + b",x" * 3_000_000 + b"\n1,Ada\n"
    with Sandbox(now=datetime.now().astimezone()) as box:
        box.client.get("/api/v1/departments")
        for what, path, body, cause in (
            ("a message of 100,000 segments", "hl7", message, "2,000 segments"),
            ("a header of 3,000,000 columns", "imports/patients", wide, "1,000 columns"),
        ):
            began = time.perf_counter()
            reply = box.client.post(f"/api/v1/{path}", content=body, headers={"Prefer": "wait=30"})
            assert cause in reply.text, reply.text
            row(what, f"{time.perf_counter() - began:.2f} s")


if __name__ == "__main__":
    with postgres_server(durable=True) as postgres:
        heading("Imports", "100,000 rows", "SQLite", "PostgreSQL")
        for _, together in groupby(FILES, lambda name: name.replace(".tomorrow", "")):
            with postgres.database() as url:
                measure(list(together), url)
    heading("Refusals", "input", "refused after")
    time_refusals()
