"""Opening hours, attendance, languages and text messages, and the links to other systems."""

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
    add_reference,
    index,
    reference,
    required,
    table,
)

revision = "0007"
down_revision = "0006"

FLAGS = {
    "appointments": ["reminded"],
    "departments": ["keeps_worklist"],
    "invitations": ["unreached"],
    "patients": ["sms_opted_out"],
    "referrals": ["inpatient"],
    "slots": ["reserved", "generated"],
}


def upgrade() -> None:
    _add_columns()
    _add_hours()
    _add_outgoing()
    _add_incoming()


def _add_columns() -> None:
    for name, flags in FLAGS.items():
        for flag in flags:
            op.add_column(name, required(flag, BOOLEAN, server_default=sa.false()))
    op.add_column("appointments", sa.Column("reference", TEXT))
    op.add_column("departments", sa.Column("holidays", TEXT))
    op.add_column("departments", sa.Column("reminder_hours", INTEGER))
    op.add_column("messages", required("channel", KEYWORD, server_default="email"))
    op.add_column("messages", sa.Column("sms", TEXT))
    op.add_column("patients", required("language", KEYWORD, server_default="en"))
    op.add_column("patients", required("channel", KEYWORD, server_default="email"))
    op.add_column("referrals", sa.Column("displaced_at", INSTANT))
    op.add_column("slots", sa.Column("release_at", INSTANT))
    add_reference("clinics", "department_id", "departments")
    add_reference("theatre_days", "department_id", "departments")
    index("appointments", "reference")
    index("slots", "release_at")
    op.execute(
        """
        UPDATE invitations SET unreached = TRUE WHERE referral_id IN (
            SELECT referrals.id FROM referrals JOIN patients ON patients.id = referrals.patient_id
            WHERE patients.email IS NULL
        )
        """
    )


def _add_hours() -> None:
    table(
        "weekly_hours",
        reference("resource_id", "resources", ondelete="CASCADE"),
        required("periods", JSON),
        required("weeks_ahead", INTEGER),
        sa.Column("release_days", INTEGER),
        required("filled_until", DATE),
        required("due_at", INSTANT),
        sa.UniqueConstraint("resource_id"),
    )
    index("weekly_hours", "due_at")
    table(
        "closures",
        reference("department_id", "departments", ondelete="CASCADE"),
        reference("resource_id", "resources", nullable=True, ondelete="CASCADE"),
        required("start", INSTANT),
        required("end", INSTANT),
        required("reason", TEXT),
        sa.CheckConstraint('start < "end"', name="runs_forward"),
        sqlite_autoincrement=True,
    )
    index("closures", "department_id")


def _add_outgoing() -> None:
    table("webhooks", required("url", TEXT), required("secret", TEXT), sqlite_autoincrement=True)
    table(
        "webhook_deliveries",
        reference("webhook_id", "webhooks", ondelete="CASCADE"),
        reference("appointment_id", "appointments"),
        required("uid", TEXT),
        required("event", JSON),
        required("status", KEYWORD),
        required("attempts", INTEGER),
        sa.Column("error", TEXT),
        required("created_at", INSTANT),
        required("due_at", INSTANT),
    )
    index("webhook_deliveries", "webhook_id")
    index("webhook_deliveries", "appointment_id")
    index("webhook_deliveries", "status", "due_at")
    table(
        "worklist",
        reference("department_id", "departments"),
        reference("appointment_id", "appointments"),
        required("action", TEXT),
        required("resource", TEXT),
        required("start", INSTANT),
        required("end", INSTANT),
        sa.Column("from_resource", TEXT),
        sa.Column("from_start", INSTANT),
        required("created_at", INSTANT),
        sa.Column("done_at", INSTANT),
        sa.Column("done_by", TEXT),
    )
    index("worklist", "appointment_id")
    index("worklist", "department_id", "done_at")


def _add_incoming() -> None:
    table(
        "hl7_messages",
        *(required(name, TEXT) for name in ("sender", "control_id", "digest", "event", "body")),
        reference("department_id", "departments", nullable=True, ondelete="SET NULL"),
        reference("appointment_id", "appointments", nullable=True),
        required("status", KEYWORD),
        sa.Column("cause", TEXT),
        required("received_at", INSTANT),
        sa.UniqueConstraint("sender", "control_id", "digest"),
    )
    index("hl7_messages", "status")
    table(
        "uploads",
        required("kind", TEXT),
        required("name", TEXT),
        sa.Column("content", sa.LargeBinary()),
        sa.Column("erase_at", INSTANT),
        required("created_at", INSTANT),
        reference("job_id", "jobs", nullable=True),
    )
    index("uploads", "erase_at")
