"""Visit types, a referral's limits, series, conflicts, deaths, merges and retirement."""

from collections import defaultdict
from datetime import UTC, datetime
from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
    INSTANT,
    INTEGER,
    JSON,
    TEXT,
    add_reference,
    index,
    reference,
    required,
    table,
)

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    _add_tables()
    for name, columns in _new_columns().items():
        for column in columns:
            op.add_column(name, column)
    add_reference("referrals", "visit_type_id", "visit_types")
    add_reference("referrals", "series_id", "series")
    index("referrals", "visit_type_id")
    index("referrals", "series_id")
    index("patients", "born_on")
    op.drop_index("uq_appointments_one_standing")
    stands = _only("status <> 'cancelled' AND NOT set_aside")
    op.create_index(
        "uq_appointments_one_standing", "appointments", ["referral_id"], unique=True, **stands
    )
    op.create_index(
        "ix_appointments_in_conflict", "appointments", ["end"], **_only("conflicts IS NOT NULL")
    )
    special = _only("extra OR reserved OR visit_type_ids IS NOT NULL")
    op.create_index("ix_slots_special", "slots", ["resource_id", "start"], **special)
    _name_priorities()
    _note_cancelled_times()


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "departments": [required("priority_names", JSON, server_default="{}")],
        "resources": [required("active", BOOLEAN, server_default=sa.true())],
        "surgeons": [required("active", BOOLEAN, server_default=sa.true())],
        "surgeries": [required("displaced", BOOLEAN, server_default=sa.false())],
        "patients": [
            required("deceased", BOOLEAN, server_default=sa.false()),
            sa.Column("old_keys", TEXT),
        ],
        "invitations": [sa.Column("given_up_before", INTEGER)],
        "outcomes": [sa.Column("given_up_before", INTEGER)],
        "slots": [
            required("extra", BOOLEAN, server_default=sa.false()),
            sa.Column("visit_type_ids", JSON),
        ],
        "referrals": [
            sa.Column("resource_ids", JSON),
            sa.Column("not_before", DATE),
            required("on_hold", BOOLEAN, server_default=sa.false()),
            sa.Column("hold_reason", TEXT),
            required("movable", BOOLEAN, server_default=sa.true()),
            sa.Column("session", INTEGER),
            sa.Column("given_up", JSON),
        ],
        "appointments": [
            sa.Column("kept_until", INSTANT),
            required("set_aside", BOOLEAN, server_default=sa.false()),
            sa.Column("conflicts", JSON),
            sa.Column("overridden", JSON),
            sa.Column("override_reason", TEXT),
        ],
    }


def _add_tables() -> None:
    table(
        "visit_types",
        reference("department_id", "departments", ondelete="CASCADE"),
        required("name", TEXT),
        sa.Column("code", TEXT),
        required("minutes", INTEGER),
        sa.Column("resource_ids", JSON),
        required("after_minutes", INTEGER),
        sa.Column("instructions", TEXT),
        required("movable", BOOLEAN),
        required("active", BOOLEAN),
        sa.UniqueConstraint("department_id", "name"),
        sqlite_autoincrement=True,
    )
    table("series", reference("department_id", "departments"), required("every_days", INTEGER))
    table(
        "old_numbers",
        reference("patient_id", "patients"),
        required("former_id", INTEGER, unique=True),
        required("mrn", TEXT),
        required("name", TEXT),
        required("mrn_key", TEXT, unique=True),
        required("name_key", TEXT),
    )
    index("old_numbers", "patient_id")


def _only(where: str) -> dict[str, Any]:
    return {"postgresql_where": sa.text(where), "sqlite_where": sa.text(where)}


def _name_priorities() -> None:
    """The usual names would mislead in a department that has a longer scale of its own."""
    op.execute("""
        UPDATE departments SET priority_names = '{"1": "Routine", "2": "Soon", "3": "Urgent"}'
        WHERE id NOT IN (SELECT department_id FROM referrals WHERE priority > 3)
    """)


def _note_cancelled_times() -> None:
    times = sa.column("start", INSTANT), sa.column("end", INSTANT)
    appointments = sa.table("appointments", sa.column("referral_id"), sa.column("status"), *times)
    referrals = sa.table("referrals", sa.column("id"), sa.column("given_up", JSON))
    coming = appointments.c.status == "cancelled", appointments.c.end > datetime.now(UTC)
    connection, given_up = op.get_bind(), defaultdict(list)
    for row in connection.execute(sa.select(appointments).where(*coming)):
        start, end = (
            at.replace(tzinfo=at.tzinfo or UTC).astimezone(UTC).isoformat()
            for at in (row.start, row.end)
        )
        given_up[row.referral_id].append({"start": start, "end": end})
    for referral_id, left in given_up.items():
        own = referrals.update().where(referrals.c.id == referral_id)
        connection.execute(own.values(given_up=left))
