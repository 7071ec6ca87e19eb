"""Write-back, orders, the master's blocks, and the state of the MLLP links."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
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

revision = "0013"
down_revision = "0012"


def upgrade() -> None:
    op.add_column("departments", required("writes_back", BOOLEAN, server_default=sa.false()))
    op.add_column("referrals", sa.Column("write_back", KEYWORD))
    op.add_column("referrals", sa.Column("ordered_type_id", INTEGER))
    op.add_column("closures", sa.Column("reference", TEXT))
    op.add_column("closures", sa.Column("took", JSON))
    index("hl7_messages", "appointment_id")
    _outbound()
    _orders()
    table(
        "link_states",
        required("direction", KEYWORD, unique=True),
        sa.Column("peers", JSON),
        *(sa.Column(name, INSTANT) for name in ("seen_at", "message_at", "error_at")),
        *(sa.Column(name, TEXT) for name in ("event", "error")),
    )


def _outbound() -> None:
    flags = "unanswered", "may_echo", "taken_back", "needs_staff", "patient_knows", "crossed"
    times = "start", "end", "created_at", "too_near_at", "due_at"
    table(
        "outbound",
        reference("department_id", "departments"),
        reference("appointment_id", "appointments"),
        reference("resource_id", "resources"),
        reference("from_resource_id", "resources", nullable=True),
        required("status", KEYWORD),
        sa.Column("before", JSON),
        sa.Column("rested_on_id", INTEGER),
        *(required(name, TEXT) for name in ("action", "made_by", "control_id")),
        *(required(name, INSTANT) for name in times),
        *(required(name, INTEGER) for name in ("attempts", "rejections")),
        *(required(name, BOOLEAN) for name in flags),
        *(sa.Column(name, INSTANT) for name in ("from_start", "from_end", "settled_at")),
        *(sa.Column(name, TEXT) for name in ("body", "error")),
    )
    index("outbound", "status", "id")
    for name in ("appointment_id", "rested_on_id", "needs_staff"):
        index("outbound", name)


def _orders() -> None:
    texts = (
        "placer_id",
        "placer_issuer",
        "filler_id",
        "filler_issuer",
        "code",
        "procedure",
        "urgency",
    )
    table(
        "orders",
        reference("patient_id", "patients", ondelete="CASCADE"),
        reference("referral_id", "referrals", nullable=True),
        reference("seen_with_id", "appointments", nullable=True),
        required("sender", TEXT),
        required("status", KEYWORD),
        required("needs_type", BOOLEAN),
        sa.Column("made_at", INSTANT),
        *(sa.Column(name, TEXT) for name in texts),
        *(sa.Column(name, DATE) for name in ("ordered_on", "not_before", "due_on")),
    )
    for name in (
        "patient_id",
        "referral_id",
        "placer_id",
        "filler_id",
        "needs_type",
        "seen_with_id",
    ):
        index("orders", name)
    table(
        "order_codes",
        required("code", TEXT, unique=True),
        reference("visit_type_id", "visit_types", nullable=True, ondelete="CASCADE"),
        sqlite_autoincrement=True,
    )
