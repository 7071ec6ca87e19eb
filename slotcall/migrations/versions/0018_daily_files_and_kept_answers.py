"""When each department last had its file of appointments; and the master's unsettled answers."""

import sqlalchemy as sa
from alembic import op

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
    op.add_column("outbound", sa.Column("answer", JSON))
    only = sa.text("answer IS NOT NULL")
    op.create_index(
        "ix_outbound_answered", "outbound", ["id"], postgresql_where=only, sqlite_where=only
    )
