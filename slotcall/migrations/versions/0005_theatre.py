"""Surgeons, theatre days, case history, and mail to people who have no referral."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    FLOAT,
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

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    _add_days()
    _add_surgeries()
    _widen_messages()


def _add_days() -> None:
    table(
        "theatre_days",
        required("name", TEXT),
        required("timezone", TEXT),
        required("start", INSTANT),
        required("end", INSTANT),
        required("turnover_minutes", INTEGER),
        *(required(f"{name}_cost", FLOAT) for name in ("overtime", "senior", "middle", "junior")),
        required("policy", KEYWORD),
        required("version", INTEGER),
        reference("plan_job_id", "jobs", nullable=True),
        sa.Column("plan", JSON),
        sa.Column("published_at", INSTANT),
        reference("advice_job_id", "jobs", nullable=True),
        sa.Column("advice_asked_at", INSTANT),
        sa.Column("advice", JSON),
        sa.CheckConstraint('start < "end"', name="runs_forward"),
        sqlite_autoincrement=True,
    )
    index("theatre_days", "start")
    table(
        "theatre_rooms",
        reference("day_id", "theatre_days"),
        required("name", TEXT),
        sa.Column("closes_at", INSTANT),
        sa.UniqueConstraint("day_id", "name"),
        sqlite_autoincrement=True,
    )


def _add_surgeries() -> None:
    table(
        "surgeons",
        required("name", TEXT, unique=True),
        sa.Column("email", TEXT),
        required("specialty", TEXT),
        required("surgeon_class", KEYWORD),
    )
    table(
        "surgeries",
        reference("day_id", "theatre_days"),
        reference("patient_id", "patients"),
        reference("surgeon_id", "surgeons"),
        required("procedure", TEXT),
        required("mean_minutes", FLOAT),
        required("sd_minutes", FLOAT),
        required("learned", BOOLEAN),
        required("room_ids", JSON),
        required("emergency", BOOLEAN),
        required("cancelled", BOOLEAN),
        required("added_at", INSTANT),
        sa.Column("promised_at", INSTANT),
        reference("planned_room_id", "theatre_rooms", nullable=True),
        sa.Column("surgeon_ready_at", INSTANT),
        reference("room_id", "theatre_rooms", nullable=True),
        sa.Column("started_at", INSTANT),
        sa.Column("ended_at", INSTANT),
        sa.CheckConstraint("started_at <= ended_at", name="runs_forward"),
        sqlite_autoincrement=True,
    )
    index("surgeries", "day_id")
    index("surgeries", "patient_id")
    not_over = sa.text("ended_at IS NULL")
    op.create_index(
        "uq_surgeries_one_in_a_room",
        "surgeries",
        ["room_id"],
        unique=True,
        postgresql_where=not_over,
        sqlite_where=not_over,
    )
    table(
        "past_cases",
        required("specialty", TEXT),
        required("procedure", TEXT),
        required("minutes", FLOAT),
        sa.Column("reference", TEXT, unique=True),
        reference("surgery_id", "surgeries", nullable=True),
        sa.UniqueConstraint("surgery_id"),
        sqlite_autoincrement=True,
    )
    table(
        "recommendations",
        reference("day_id", "theatre_days"),
        reference("room_id", "theatre_rooms"),
        required("version", INTEGER),
        required("made_at", INSTANT),
        reference("surgery_id", "surgeries"),
        reference("chosen_id", "surgeries", nullable=True),
        sa.Column("decided_at", INSTANT),
        sa.Column("decided_by", TEXT),
        sqlite_autoincrement=True,
    )
    index("recommendations", "day_id")


def _widen_messages() -> None:
    for name, kind in (("patient_id", INTEGER), ("surgeon_id", INTEGER), ("timezone", TEXT)):
        op.add_column("messages", sa.Column(name, kind))
    op.execute(
        """
        UPDATE messages SET (patient_id, timezone) = (
            SELECT referrals.patient_id, departments.timezone
            FROM referrals JOIN departments ON departments.id = referrals.department_id
            WHERE referrals.id = messages.referral_id
        )
        """
    )
    # On SQLite this copies the table, which has no triggers to lose.
    with op.batch_alter_table("messages") as messages:
        messages.alter_column("referral_id", nullable=True)
        messages.alter_column("timezone", nullable=False)
        for name in ("patient", "surgeon"):
            messages.create_foreign_key(
                f"fk_messages_{name}_id", f"{name}s", [f"{name}_id"], ["id"]
            )
    index("messages", "patient_id")
