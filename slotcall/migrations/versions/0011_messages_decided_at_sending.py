"""Messages that are decided as they are sent, post, carers, replies, and limits on keys."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    INSTANT,
    JSON,
    required,
)

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    for name, columns in _new_columns().items():
        for column in columns:
            op.add_column(name, column)


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "api_keys": [required("department_ids", JSON, server_default="[]")],
        "webhooks": [
            required("gone", BOOLEAN, server_default=sa.false()),
            sa.Column("rests_until", INSTANT),
        ],
    }
