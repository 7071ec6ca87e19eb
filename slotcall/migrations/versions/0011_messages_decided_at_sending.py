"""Messages that are decided as they are sent, post, carers, replies, and limits on keys."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    INSTANT,
    INTEGER,
    JSON,
    KEYWORD,
    TEXT,
    index,
    reference,
    required,
    table,
)

revision = "0011"
down_revision = "0010"


def upgrade() -> None:
    for name, columns in _new_columns().items():
        for column in columns:
            op.add_column(name, column)
    op.execute("""
        UPDATE messages
        SET department_id = (SELECT department_id FROM referrals WHERE referrals.id = referral_id)
    """)
    op.drop_index("ix_messages_status_due_at")
    index("messages", "status", "due_at", "id")
    op.drop_index("ix_messages_patient_id")
    index("messages", "patient_id", "status")
    index("messages", "surgeon_id", "status")
    for name in ("recipient", "batch", "tell_by"):
        index("messages", name)
    table(
        "opt_outs",
        required("number_hash", TEXT),
        sa.Column("until", INSTANT),
        sa.UniqueConstraint("number_hash"),
    )
    _add_mentions()
    _add_text_replies()


def _add_mentions() -> None:
    table(
        "mentions",
        reference("message_id", "messages", ondelete="CASCADE"),
        required("is_copy", BOOLEAN),
        sa.Column("department_id", INTEGER),
        required("uid", TEXT),
        required("start", INSTANT),
        required("stands", BOOLEAN),
        sa.Column("left", INSTANT),
        sa.Column("changes", JSON),
    )
    index("mentions", "message_id")
    index("mentions", "uid")


def _add_text_replies() -> None:
    table(
        "text_replies",
        sa.Column("sid", TEXT),
        required("number", TEXT),
        required("body", TEXT),
        required("meaning", KEYWORD),
        sa.Column("answer", TEXT),
        reference("patient_id", "patients", nullable=True),
        reference("referral_id", "referrals", nullable=True),
        sa.Column("department_id", INTEGER),
        required("timezone", TEXT),
        required("is_shared", BOOLEAN),
        required("received_at", INSTANT),
        sa.Column("done_at", INSTANT),
        sa.Column("done_by", TEXT),
        sa.UniqueConstraint("sid"),
        sqlite_autoincrement=True,
    )
    for name in ("number", "patient_id", "done_at"):
        index("text_replies", name)


def _new_columns() -> dict[str, list[sa.Column[Any]]]:
    return {
        "api_keys": [required("department_ids", JSON, server_default="[]")],
        "appointments": [sa.Column("confirmed_at", INSTANT)],
        "links": [
            sa.Column("sent_to", TEXT),
            sa.Column("made_by", TEXT),
            required("confined", BOOLEAN, server_default=sa.false()),
        ],
        "messages": [
            sa.Column("department_id", INTEGER),
            required("is_copy", BOOLEAN, server_default=sa.false()),
            sa.Column("about", JSON),
            sa.Column("refusals", JSON),
            sa.Column("batch", INTEGER),
            sa.Column("tell_by", INSTANT),
            sa.Column("told_at", INSTANT),
            sa.Column("told_by", TEXT),
        ],
        "patients": [
            sa.Column("address", TEXT),
            *(sa.Column(f"carer_{each}", TEXT) for each in ("name", "email", "phone", "address")),
            required("carer_gets", KEYWORD, server_default="nothing"),
        ],
        "webhooks": [
            required("gone", BOOLEAN, server_default=sa.false()),
            sa.Column("rests_until", INSTANT),
        ],
    }
