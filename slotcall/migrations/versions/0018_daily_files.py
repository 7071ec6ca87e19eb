"""When each department last had its file of appointments."""

import sqlalchemy as sa

from slotcall.migrations.parts import DATE, INSTANT, JSON, reference, required, table

revision = "0018"
down_revision = "0017"


def upgrade() -> None:
    table(
        "daily_files",
        reference("department_id", "departments", ondelete="CASCADE"),
        required("imported_at", INSTANT),
        required("last_day", DATE),
        required("fresh_at", INSTANT),
        required("digests", JSON),
        sa.UniqueConstraint("department_id"),
    )
