"""The database, the broker, and what only the database can tell."""

import os
from collections import defaultdict
from datetime import timedelta
from urllib.parse import urlsplit

from sqlalchemy import func, select

from slotcall import migrations
from slotcall.cli.doctor.verdicts import NEEDS_DATABASE, Verdict, mend, not_set_up, ok
from slotcall.cli.opening import embedded_file, where
from slotcall.core.departments import closed
from slotcall.core.departments.records import departments
from slotcall.core.jobs.models import Job, JobStatus
from slotcall.core.store.service import Service
from slotcall.core.store.settings import Settings
from slotcall.features.operations import invariants, readiness

CLOCKS_MAY_DIFFER = timedelta(seconds=5)
REGIONS_SHOWN = 6


def unopened_file(settings: Settings) -> Verdict | None:
    """What can be said of SQLite's file without opening it, which would create it."""
    if settings.database_url and not settings.database_url.startswith("sqlite"):
        return None
    file = embedded_file(settings).absolute()
    nearest = next(each for each in file.parents if os.path.lexists(each))
    needed = [nearest, file] if os.path.lexists(file) else [nearest]
    if not nearest.is_dir() or not all(os.access(each, os.R_OK | os.W_OK) for each in needed):
        return mend(f"{database_setting(settings)}: This user cannot write to {file}")
    if file not in needed:
        return not_set_up(f"There is none yet at {file}. `slotcall migrate` makes it.")
    return None


def database_setting(settings: Settings) -> str:
    return "SLOTCALL_DATABASE_URL" if settings.database_url else "SLOTCALL_DATA_DIR"


def database(service: Service) -> Verdict:
    migrations.require_current(service, may_create=False)
    if service.engine.dialect.name == "sqlite":
        return ok(f"SQLite at {where(service)} is up to date.")
    with service.reading() as tx:
        if tx.db.scalar(select(func.pg_is_in_recovery())):
            return mend("SLOTCALL_DATABASE_URL: That server is a standby, and takes no changes")
        if not tx.db.scalar(select(func.has_table_privilege("audit_entries", "INSERT"))):
            return mend("SLOTCALL_DATABASE_URL: That user may not write to Slotcall's tables")
        apart = abs(tx.db.execute(select(func.clock_timestamp())).scalar_one() - service.clock())
    if apart > CLOCKS_MAY_DIFFER:
        return mend(
            f"This machine's clock and the database's are {apart.total_seconds():.0f} seconds "
            "apart. Leases need the clocks in step"
        )
    return ok(f"{where(service)} is UTF-8 and up to date.")


def broker(settings: Settings) -> Verdict:
    if settings.broker_url is None:
        return not_set_up("Without SLOTCALL_BROKER_URL, the server runs the jobs itself.")
    parts = urlsplit(settings.broker_url)
    if "@" in parts.path + parts.query + parts.fragment:  # The client would quote it as the port.
        return mend("SLOTCALL_BROKER_URL: Percent-encode any /, ? or # in the password")
    if trouble := readiness.broker_trouble(settings.broker_url):
        return mend(f"SLOTCALL_BROKER_URL: {trouble}")
    return ok(f"Redis at {parts.hostname} answers.")


def workers(settings: Settings, service: Service | None) -> Verdict:
    if settings.broker_url is None:
        return not_set_up("None is needed without a broker.")
    if service is None:
        return NEEDS_DATABASE
    with service.reading() as tx:
        if not readiness.is_sweeping(tx):
            return mend(
                "SLOTCALL_BROKER_URL is set, but no worker has run in the last minute, so no job "
                "runs and nothing is sent. Start `slotcall worker`"
            )
        is_late = (Job.status == JobStatus.QUEUED) & (Job.created_at < tx.now - invariants.PATIENCE)
        unserved = sorted(tx.db.scalars(select(Job.queue).where(is_late).distinct()))
    faults = [
        f"Jobs have waited for minutes. Start `slotcall worker --queue {queue}`"
        for queue in unserved
    ]
    return mend(*faults) if faults else ok("Timed work has run in the last minute.")


def holidays(_settings: Settings, service: Service | None) -> Verdict:
    if service is None:
        return NEEDS_DATABASE
    using = defaultdict(list)
    with service.reading() as tx:
        for department in departments(tx):
            if department.holidays:
                using[department.holidays].append(department)
    faults, notes = [], []
    for code, users in sorted(using.items()):
        names = ", ".join(each.name for each in users)
        if not (gap := closed.regional_gap(users[0], tx.now)):
            notes.append(f"{code} in {names}.")
        elif gap.is_everywhere:
            regions = ", ".join(gap.regions[:REGIONS_SHOWN])
            faults.append(
                f"{code}, in {names}, lacks each region's own days, such as {gap.days[0]}. "
                f"Under Closures, choose a region such as {regions}"
            )
        else:
            notes.append(f"{code} in {names}; some regions, such as {gap.regions[0]}, have more.")
    if faults:
        return mend(*faults)
    return ok(" ".join(notes)) if notes else not_set_up("No department has a holiday calendar.")
