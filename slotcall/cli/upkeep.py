"""`slotcall check` and `slotcall backup`."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from slotcall.common.errors import Invalid

app = typer.Typer()

IDS_SHOWN = 10


@app.command()
def check() -> None:
    """Audit the database for double bookings, lost answers and stuck work. Exits 1 on a fault."""
    from slotcall.cli.opening import opened
    from slotcall.features.operations import invariants

    with opened() as service, service.reading() as tx:
        findings = invariants.check(tx)
    for rule, ids in findings:
        more = f" and {len(ids) - IDS_SHOWN:,} more" if len(ids) > IDS_SHOWN else ""
        which = f": ids {', '.join(map(str, ids[:IDS_SHOWN]))}{more}" if ids else ""
        typer.echo(f"{'FAULT' if ids else 'ok':6}{rule}{which}")
    raise typer.Exit(int(any(each.ids for each in findings)))


@app.command()
def backup(file: Annotated[Path, typer.Argument(help="It must not exist yet.")]) -> None:
    """Copy the SQLite database whole, even while it is in use."""
    from slotcall.cli.opening import unchecked, where

    # Of any revision, since the time for a backup is just before `migrate`.
    with unchecked() as service:
        if service.engine.dialect.name != "sqlite":
            raise Invalid("This is for SQLite. Back PostgreSQL up with pg_dump --format=custom.")
        if not Path(source := where(service)).is_file():
            raise Invalid(f"There is no database at {source}.")
    try:
        file.touch(0o600, exist_ok=False)
    except OSError as error:
        raise Invalid(f"Cannot make {file}: {error.strerror}.") from None
    try:
        with closing(sqlite3.connect(source)) as live:
            live.execute("VACUUM INTO ?", [str(file)])
    except sqlite3.Error as error:
        file.unlink()
        raise Invalid(f"Cannot copy {source} to {file}: {error}.") from None
    typer.echo(f"The database at {source} is copied to {file}.")
