"""Open the configured service for a command."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError, DatabaseError

from slotcall import migrations
from slotcall.common.errors import Invalid
from slotcall.core.store.service import Actor, Service, Transaction
from slotcall.core.store.settings import Settings

COMMAND_LINE = Actor("system", "command line")


def unchecked(settings: Settings | None = None) -> closing[Service]:
    settings = settings or Settings.from_environment()
    if settings.database_url:
        database_address(settings.database_url)
    try:
        return closing(Service(settings))
    except OSError as error:
        raise Invalid(f"Cannot use the data folder {settings.data_dir}: {error.strerror}") from None
    except (ArgumentError, ValueError):
        raise Invalid("SLOTCALL_DATABASE_URL is not a valid address.") from None


@contextmanager
def opened(settings: Settings | None = None, *, migrate: bool = False) -> Iterator[Service]:
    with unchecked(settings) as service:
        try:
            (migrations.migrate if migrate else migrations.require_current)(service)
        except DatabaseError as error:
            raise Invalid(f"Cannot use the database at {where(service)}: {error.orig}") from None
        yield service


@contextmanager
def changing() -> Iterator[Transaction]:
    with opened() as service, service.writing(COMMAND_LINE) as tx:
        yield tx


def where(service: Service) -> str:
    """The database's address, without its password."""
    url = service.engine.url
    if url.get_backend_name() == "sqlite":
        return str(url.database)
    return url.set(query={}).render_as_string(hide_password=True)


def database_address(written: str, name: str = "SLOTCALL_DATABASE_URL") -> URL:
    try:
        url = make_url(written)
    except (ArgumentError, ValueError):
        raise Invalid(f"{name} is not a valid address.") from None
    if "@" in (url.host or ""):  # The driver would print the end of the password as the host.
        raise Invalid(f"{name} is not a valid address. Write an @ in its password as %40.")
    return url


def embedded_file(settings: Settings) -> Path:
    """Where it is or would be, even once the settings name PostgreSQL."""
    if (url := settings.database_url) and url.startswith("sqlite"):
        return Path(database_address(url).database or "")
    return settings.data_dir / "slotcall.db"
