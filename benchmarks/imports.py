"""Import 100,000 rows of each kind with the command, into each database."""

import csv
import os
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import closing
from datetime import date, datetime, timedelta
from pathlib import Path

import openpyxl

from benchmarks.tables import heading, row
from slotcall.core.departments import records
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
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


def time_import(file: Path, url: str) -> str:
    slotcall("migrate", database_url=url).check_returncode()
    with closing(Service(Settings(database_url=url))) as service, service.writing() as tx:
        details = DepartmentIn(name="Imaging", timezone="Europe/Paris", slot_minutes=30)
        department = records.add_department(tx, details)
        for n in range(ROOMS):
            records.add_resource(tx, ResourceIn(department_id=department.id, name=f"Room {n}"))
    command, began = [*COMMAND, "import", file.stem, file], time.perf_counter()
    with subprocess.Popen(
        command, env=environment(database_url=url), stdout=subprocess.PIPE
    ) as run:
        printed = run.stdout.read().decode()
        usage = os.wait4(run.pid, 0)[2]
    assert f"Imported: {ROWS:,} new" in printed, printed[-1000:]
    return f"{time.perf_counter() - began:.0f} s, {usage.ru_maxrss // 1024} MB"


def measure(name: str, postgres_url: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        write(file := Path(folder, name))
        urls = f"sqlite:///{folder}/slotcall.db", postgres_url
        return [name, *(time_import(file, url) for url in urls)]


if __name__ == "__main__":
    with postgres_server(durable=True) as postgres:
        heading("Imports", "100,000 rows", "SQLite", "PostgreSQL")
        for name in FILES:
            with postgres.database() as url:
                row(*measure(name, url))
