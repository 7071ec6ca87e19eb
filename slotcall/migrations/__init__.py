"""Create or upgrade the database, and refuse to run on one of another revision."""

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection, Engine

from slotcall import tables as tables  # Relationships name their tables, so all must be loaded.
from slotcall.db import for_reading
from slotcall.errors import Conflict

_MIGRATION_LOCK = 0x510CA11


class WrongRevision(Conflict):
    pass


def alembic_config(connection: Connection | None = None) -> Config:
    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "slotcall:migrations")
    return config


def migrate(engine: Engine) -> None:
    with engine.begin() as connection:
        if connection.dialect.name == "postgresql":
            # Two containers may start at once; the second then finds nothing to do.
            connection.exec_driver_sql(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})")
        _known_revision(connection)
        command.upgrade(alembic_config(connection), "head")


def require_current(engine: Engine) -> None:
    """Check the revision. An empty SQLite database is simply created."""
    with for_reading(engine).connect() as connection:
        revision = _known_revision(connection)
    if revision is None and engine.dialect.name == "sqlite":
        migrate(engine)
    elif revision != _scripts().get_current_head():
        state = "has no tables yet" if revision is None else "is from an older Slotcall"
        raise WrongRevision(f"The database {state}. Run: slotcall migrate")


def _scripts() -> ScriptDirectory:
    return ScriptDirectory.from_config(alembic_config())


def _known_revision(connection: Connection) -> str | None:
    revision = MigrationContext.configure(connection).get_current_revision()
    if revision not in {None, *(script.revision for script in _scripts().walk_revisions())}:
        raise WrongRevision(
            f"The database is from a newer Slotcall (revision {revision}). Upgrade Slotcall."
        )
    return revision
