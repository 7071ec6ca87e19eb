"""Patient groups, due dates, booking requests, held slots and combinations."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
    FLOAT,
    INSTANT,
    INTEGER,
    JSON,
    KEYWORD,
    TEXT,
    add_reference,
    index,
    reference,
    required,
    table,
)

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    table(
        "booking_rules",
        reference("department_id", "departments", ondelete="CASCADE"),
        required("groups", JSON),
        required("p1", FLOAT),
        required("p2", FLOAT),
        required("mrc", FLOAT),
        required("single_mrc", FLOAT),
        sa.UniqueConstraint("department_id"),
    )
    table(
        "booking_requests",
        reference("patient_id", "patients"),
        required("terms", JSON),
        required("status", KEYWORD),
        required("for_patient", BOOLEAN),
        required("created_at", INSTANT),
        reference("job_id", "jobs", nullable=True),
        required("options", JSON),
        sa.Column("obstacle", TEXT),
        sa.Column("held_until", INSTANT),
        reference("replaced_by_id", "booking_requests", nullable=True),
        sa.Column("booked_option", INTEGER),
        sa.Column("booked_at", INSTANT),
        sa.Column("same_day", BOOLEAN),
    )
    index("booking_requests", "patient_id")
    index("booking_requests", "booked_at")
    table(
        "requested_visits",
        reference("request_id", "booking_requests"),
        reference("referral_id", "referrals"),
        sa.UniqueConstraint("request_id", "referral_id"),
    )
    index("requested_visits", "referral_id")
    op.add_column("referrals", sa.Column("group", TEXT))
    op.add_column("referrals", sa.Column("due_on", DATE))
    op.add_column("slots", sa.Column("held_for", INTEGER))
    op.add_column("slots", sa.Column("held_until", INSTANT))
    index("slots", "held_for")
    add_reference("appointments", "combination_id", "booking_requests")
    index("appointments", "combination_id")
