"""`slotcall copy-to-postgresql`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from slotcall.cli.accounts import typed_password
from slotcall.common.errors import Fault, Invalid, Refusal
from slotcall.core.store.settings import GivenSettings, Settings

if TYPE_CHECKING:
    from slotcall.core.store.service import Service
    from slotcall.migrations.copying import Copied

app = typer.Typer()

_NEXT = """
Next:
  1. Set SLOTCALL_DATABASE_URL to the new database, with its password.
  2. Start Slotcall, and run `slotcall doctor`.
  3. Move {file} in with your backups.
     It is unchanged, and what a server stored there now would never reach PostgreSQL."""


@app.command()
def copy_to_postgresql(
    url: Annotated[str, typer.Argument(help="Of an empty database: postgresql://USER@HOST/NAME.")],
    source: Annotated[
        Path | None, typer.Option("--from", help="A SQLite file. Default: the one in use.")
    ] = None,
    ask_password: Annotated[
        bool,
        typer.Option(
            "--ask-password",
            help="Ask for it, or read it from standard input. PGPASSWORD and ~/.pgpass work too.",
        ),
    ] = False,
    mend: Annotated[
        bool, typer.Option("--mend", help="Replace characters that PostgreSQL cannot store.")
    ] = False,
) -> None:
    """Copy the embedded database into PostgreSQL, and check every row. Stop Slotcall first."""
    from slotcall.cli.opening import embedded_file, unchecked, where

    settings = Settings.from_environment()
    file = source or embedded_file(settings)
    if not file.is_file():
        raise Invalid(f"There is no database at {file}. See --from and SLOTCALL_DATA_DIR.")
    with unchecked(_target(url, ask_password)) as target:
        try:
            copied = _copy(file, target, mend)
        except Refusal as refusal:
            refusal.faults.append(Fault(None, "Nothing was copied."))
            raise
        typer.echo(f"Copied {copied.rows:,} rows to {where(target)}, and read each one back.")
    for place in copied.mended:
        typer.echo(f"Mended in the copy: {place}")
    for part in copied.left_out:
        typer.echo(f"Left out, as it is not Slotcall's: {part}")
    for rule in copied.broken_rules:
        typer.echo(f"`slotcall check` finds this rule broken in both databases: {rule}")
    typer.echo(_NEXT.format(file=file))


def _target(written: str, ask_password: bool) -> Settings:
    from slotcall.cli.opening import database_address

    if not written.startswith("postgres"):
        raise Invalid("Give the new database as postgresql://USER@HOST/NAME.")
    url = database_address(written, "The URL")
    if ask_password:
        url = url.set(password=typed_password(twice=False))
    url = url.set(drivername="postgresql")
    return GivenSettings(database_url=url.render_as_string(hide_password=False))


def _copy(file: Path, target: "Service", mend: bool) -> "Copied":
    import sqlite3

    import psycopg
    from sqlalchemy.exc import DBAPIError

    from slotcall.cli.opening import where
    from slotcall.migrations import copying

    try:
        return copying.copy(file, target, lambda step: typer.echo(step, err=True), mend=mend)
    except (DBAPIError, psycopg.Error, sqlite3.Error, OSError) as raised:
        error = raised.orig if isinstance(raised, DBAPIError) else raised
        if not isinstance(error, psycopg.Error):
            raise Invalid(f"Cannot use {file}: {error}.") from None
        cause = error.diag.message_primary or str(error)  # The details would quote the row.
        if isinstance(error, psycopg.errors.InsufficientPrivilege):
            cause += ". Connect as the user who owns the database and its tables."
        raise Invalid(f"Cannot copy to {where(target)}: {cause}") from None
