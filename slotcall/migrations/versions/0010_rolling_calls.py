"""Rolling calls, kept bids, and when each patient was asked and told."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    INSTANT,
    INTEGER,
    JSON,
    index,
    reference,
    required,
    table,
)

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    table(
        "kept_bids",
        reference("referral_id", "referrals"),
        required("choices", JSON),
        required("notice_hours", INTEGER),
        required("kept_at", INSTANT),
        required("until", INSTANT),
        sa.UniqueConstraint("referral_id"),
    )
    for name, columns in _new_columns().items():
        for column in columns:
            op.add_column(name, column)
    op.execute("""
        UPDATE invitations SET asked_at = (SELECT opened_at FROM calls WHERE calls.id = call_id)
    """)
    op.execute("UPDATE outcomes SET told = TRUE WHERE to_start IS NOT NULL OR NOT standing")
    index("invitations", "asked_at")
    index("rounds", "applied_at")
    op.drop_index("uq_calls_one_under_way")
    _one_under_way("uq_calls_one_under_way", "<>", "department_id")
    _one_under_way("uq_calls_rolling", "=", "department_id", "status")


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "call_rules": [
            required("rolling", BOOLEAN, server_default=sa.false()),
            required("asked_in_waves", INTEGER, server_default="0"),
        ],
        "calls": [
            required("wave_due", BOOLEAN, server_default=sa.false()),
            sa.Column("asks_at", INSTANT),
        ],
        "invitations": [
            sa.Column("notice_hours", INTEGER),
            sa.Column("asked_at", INSTANT),
            sa.Column("phoned_at", INSTANT),
        ],
        "outcomes": [required("told", BOOLEAN, server_default=sa.false())],
    }


def _one_under_way(name: str, comparison: str, *columns: str) -> None:
    only = sa.text(f"""status IN ('open', 'closed') AND "trigger" {comparison} 'rolling'""")
    op.create_index(
        name, "calls", list(columns), unique=True, postgresql_where=only, sqlite_where=only
    )
