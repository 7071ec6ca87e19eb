"""Clinics, their days, and searches for arrival times."""

import sqlalchemy as sa

from slotcall.migrations.parts import (
    BOOLEAN,
    FLOAT,
    INSTANT,
    INTEGER,
    JSON,
    TEXT,
    index,
    reference,
    required,
    table,
)

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    table(
        "clinics",
        required("name", TEXT, unique=True),
        required("timezone", TEXT),
        sa.Column("location", TEXT),
        sa.Column("phone", TEXT),
        required("block_minutes", INTEGER),
        required("no_show_chance", FLOAT),
        required("lateness_mean_minutes", FLOAT),
        required("lateness_sd_minutes", FLOAT),
        required("resources", JSON),
        required("pathways", JSON),
        sqlite_autoincrement=True,
    )
    table(
        "clinic_days",
        reference("clinic_id", "clinics"),
        required("timezone", TEXT),
        required("start", INSTANT),
        required("end", INSTANT),
        required("extra_servers", JSON),
        sa.Column("adopted_at", INSTANT),
        sa.CheckConstraint('start < "end"', name="runs_forward"),
        sa.UniqueConstraint("clinic_id", "start"),
        sqlite_autoincrement=True,
    )
    index("clinic_days", "start")
    table(
        "clinic_visits",
        reference("day_id", "clinic_days"),
        reference("patient_id", "patients"),
        required("pathway", TEXT),
        sa.Column("surgeon", TEXT),
        sa.Column("no_show_chance", FLOAT),
        *(sa.Column(f"{name}_at", INSTANT) for name in ("earliest", "latest", "fixed", "arrives")),
        required("told", BOOLEAN),
        required("uid", TEXT, unique=True),
        required("sequence", INTEGER),
        sa.UniqueConstraint("day_id", "patient_id"),
        sqlite_autoincrement=True,
    )
    index("clinic_visits", "patient_id")
    table(
        "clinic_searches",
        reference("day_id", "clinic_days", ondelete="CASCADE"),
        reference("job_id", "jobs"),
        required("problem", JSON),
        required("extra_servers", JSON),
        required("stop_asked", BOOLEAN),
        required("explanations", JSON),
        sa.Column("adopted", INTEGER),
        sa.UniqueConstraint("job_id"),
        sqlite_autoincrement=True,
    )
    index("clinic_searches", "day_id")
