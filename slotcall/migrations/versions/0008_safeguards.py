"""Limits on who sees what, safe retries, retention, and the sweep's heartbeat."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
    INSTANT,
    INTEGER,
    JSON,
    TEXT,
    index,
    required,
    table,
)

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.add_column("departments", required("asks_birth_date", BOOLEAN, server_default=sa.false()))
    op.add_column("hl7_messages", sa.Column("mrn_key", TEXT))
    op.add_column("links", sa.Column("salt", TEXT))
    op.add_column("patients", sa.Column("born_on", DATE))
    op.add_column("users", required("department_ids", JSON, server_default="[]"))
    op.add_column("users", sa.Column("subject", TEXT))
    table(
        "tallies",
        required("key", TEXT, unique=True),
        required("count", INTEGER),
        required("expires_at", INSTANT),
    )
    table(
        "replies",
        required("key", TEXT, unique=True),
        required("fingerprint", TEXT),
        sa.Column("sealed", TEXT),
        required("expires_at", INSTANT),
    )
    table("retention", sa.Column("message_days", INTEGER), sa.Column("job_days", INTEGER))
    table("heartbeat", required("at", INSTANT))
    index("referrals", "status", "department_id")
    op.drop_index("ix_referrals_department_id_status")
    index("replies", "expires_at")
