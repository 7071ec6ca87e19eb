"""Identifiers, what the master has reported, and the layouts of files that come each day."""

from collections import defaultdict
from datetime import UTC
from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    INSTANT,
    INTEGER,
    JSON,
    TEXT,
    index,
    reference,
    required,
    table,
)

revision = "0012"
down_revision = "0011"


def upgrade() -> None:
    for name, columns in _new_columns().items():
        for column in columns:
            op.add_column(name, column)
    for name in ("patients", "old_numbers"):
        compact = "replace(replace(mrn_key, ' ', ''), '-', '')"
        op.execute(f"UPDATE {name} SET number_key = ltrim({compact}, '0')")
        index(name, "number_key")
    for name in ("mrn_key", "filler_id", "placer_id"):
        index("hl7_messages", name)
    table(
        "identifiers",
        reference("patient_id", "patients", ondelete="CASCADE"),
        required("issuer", TEXT),
        required("value", TEXT),
        required("number_key", TEXT),
        sqlite_autoincrement=True,
    )
    index("identifiers", "patient_id")
    index("identifiers", "number_key")
    table(
        "layouts",
        required("kind", TEXT),
        reference("department_id", "departments", nullable=True, ondelete="CASCADE"),
        required("headers", JSON),
        required("choices", JSON),
    )
    op.execute("UPDATE appointments SET in_master = true WHERE reference IS NOT NULL")
    _note_uncopied_changes()


def _note_uncopied_changes() -> None:
    """So that the first file after the upgrade undoes nothing that is still on the worklist."""
    tasks = sa.text("""
        SELECT appointment_id, resources.id, coalesce(from_start, start) AS left_start
        FROM worklist JOIN resources ON resources.department_id = worklist.department_id
            AND resources.name = coalesce(from_resource, resource)
        WHERE done_at IS NULL AND action <> 'booked'
    """).columns(left_start=INSTANT)
    left = defaultdict(list)
    for appointment_id, resource_id, start in op.get_bind().execute(tasks):
        instant = start if start.tzinfo else start.replace(tzinfo=UTC)
        left[appointment_id].append([resource_id, int(instant.timestamp())])
    appointments = sa.table("appointments", sa.column("id", INTEGER), sa.column("uncopied", JSON))
    for number, places in left.items():
        own = appointments.update().where(appointments.c.id == number)
        op.get_bind().execute(own.values(uncopied=places))


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "appointments": [
            required("irregular", BOOLEAN, server_default=sa.false()),
            required("in_master", BOOLEAN, server_default=sa.false()),
            sa.Column("version_at", INSTANT),
            sa.Column("uncopied", JSON),
        ],
        "hl7_messages": [
            sa.Column("made_at", INSTANT),
            sa.Column("filler_id", TEXT),
            sa.Column("placer_id", TEXT),
        ],
        "old_numbers": [required("number_key", TEXT, server_default="")],
        "patients": [required("number_key", TEXT, server_default="")],
        "referrals": [
            sa.Column("reference", TEXT),
            required("listed", BOOLEAN, server_default=sa.false()),
            sa.Column("dropped_at", INSTANT),
        ],
        "surgeries": [sa.Column("reference", TEXT), sa.Column("listed", BOOLEAN)],
    }
