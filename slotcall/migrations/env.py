"""Alembic's entry point, for `slotcall migrate` and for the `alembic` command."""

from typing import Literal

from alembic import context
from sqlalchemy import Connection

from slotcall.core.store import db
from slotcall.core.store.settings import Settings
from slotcall.migrations import tables

# No model has these.
_ONLY_ON_POSTGRESQL = (
    "ix_patients_terms",
    "ix_patients_pieces",
    "ix_audit_entries_pieces",
    "ix_referrals_queue",
    "ix_referrals_waiting_queue",
)


def render_item(kind: str, item: object, _context: object) -> str | Literal[False]:
    # A migration must not import the application, which goes on changing.
    plain: dict[type, str] = {
        db.UtcDateTime: "sa.DateTime(timezone=True)",
        db.RareList: "sa.JSON()",
    }
    return plain.get(type(item), False) if kind == "type" else False


def include_name(name: str | None, _kind: str, _parents: object) -> bool:
    return name not in _ONLY_ON_POSTGRESQL


def run(connection: Connection) -> None:
    context.configure(
        connection,
        target_metadata=tables.metadata,
        render_item=render_item,
        include_name=include_name,
    )
    with context.begin_transaction():
        context.run_migrations()


if given := context.config.attributes.get("connection"):
    run(given)
else:
    with db.connect(Settings.from_environment()).begin() as opened:
        run(opened)
