"""Surgeons' lists and their rules, patients' engagements, and wall screens."""

import json
from datetime import UTC, datetime, timedelta
from typing import Any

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

revision = "0015"
down_revision = "0014"

CLASSES = {"Immediate": 30, "Emergent": 120, "Urgent": 360, "Expedited": 1440}
ARRIVE, PREPARE, RECOVER = 90, 30, 60


def upgrade() -> None:
    op.add_column("surgeons", required("changeover_minutes", INTEGER, server_default="0"))
    op.add_column("theatre_rooms", sa.Column("opens_at", INSTANT))
    for name in ("surgeon", "approach", "anaesthetic"):
        op.add_column("past_cases", sa.Column(name, TEXT))
    op.execute(
        "UPDATE past_cases SET surgeon = (SELECT name FROM surgeons JOIN surgeries"
        " ON surgeries.surgeon_id = surgeons.id WHERE surgeries.id = past_cases.surgery_id)"
        " WHERE surgery_id IS NOT NULL"
    )
    _change_days()
    _change_surgeries()
    _add_tables()
    _engage_patients()


def _change_days() -> None:
    for column in (
        required("patient_cost", FLOAT, server_default="0.5"),
        required("rooms_promised", BOOLEAN, server_default=sa.false()),
        required("equipment", JSON, server_default="{}"),
        sa.Column("recovery_beds", INTEGER),
        required("recovery_minutes", INTEGER, server_default=str(RECOVER)),
        required("emergency_classes", JSON, server_default=json.dumps(CLASSES)),
        required("tell_patients", BOOLEAN, server_default=sa.true()),
        required("arrive_minutes", INTEGER, server_default=str(ARRIVE)),
        *(sa.Column(name, TEXT) for name in ("location", "phone", "instructions")),
    ):
        op.add_column("theatre_days", column)


def _change_surgeries() -> None:
    columns: tuple[sa.Column[Any], ...] = (
        *(sa.Column(name, TEXT) for name in ("approach", "anaesthetic", "emergency_class", "uid")),
        *(sa.Column(name, INSTANT) for name in ("fixed_at", "listed_at", "start_by", "arrives_at")),
        *(sa.Column(name, INTEGER) for name in ("recovery_minutes", "listed_order")),
        sa.Column("equipment", JSON),
        sa.Column("note", TEXT),
        sa.Column("moved_to", DATE),
        sa.Column("place", KEYWORD),
        required("sequence", INTEGER, server_default="0"),
    )
    for column in columns:
        op.add_column("surgeries", column)
    add_reference("surgeries", "listed_room_id", "theatre_rooms")
    index("surgeries", "uid")


def _add_tables() -> None:
    table(
        "theatre_sessions",
        reference("day_id", "theatre_days"),
        reference("surgeon_id", "surgeons"),
        reference("room_id", "theatre_rooms"),
        required("start", INSTANT),
        required("end", INSTANT),
        sa.CheckConstraint('start < "end"', name="runs_forward"),
        sqlite_autoincrement=True,
    )
    index("theatre_sessions", "day_id")
    table(
        "wall_screens",
        *(required(name, TEXT) for name in ("name", "suite", "made_by")),
        reference("department_id", "departments", nullable=True),
        required("shows_names", BOOLEAN),
        required("token_hash", TEXT, unique=True),
        required("made_at", INSTANT),
        sqlite_autoincrement=True,
    )
    table(
        "engagements",
        reference("patient_id", "patients"),
        required("source", TEXT, unique=True),
        required("start", INSTANT),
        required("end", INSTANT),
        required("is_timed", BOOLEAN),
    )
    index("engagements", "patient_id")
    index("engagements", "end")


def _engage_patients() -> None:
    """For the surgeries to come. The next change to each day works them out more closely."""
    listed = sa.text(
        'SELECT surgeries.id, patient_id, mean_minutes, sd_minutes, start, "end", promised_at'
        " FROM surgeries JOIN theatre_days ON theatre_days.id = day_id"
        ' WHERE NOT cancelled AND NOT emergency AND ended_at IS NULL AND "end" > :now'
    ).bindparams(sa.bindparam("now", datetime.now(UTC), INSTANT))
    rows = []
    for each in op.get_bind().execute(
        listed.columns(start=INSTANT, end=INSTANT, promised_at=INSTANT)
    ):
        stay = timedelta(minutes=each.mean_minutes + 1.3 * each.sd_minutes + RECOVER)
        rows.append(
            {
                "patient_id": each.patient_id,
                "source": f"surgery {each.id}",
                "start": (each.promised_at or each.start) - timedelta(minutes=PREPARE),
                "end": each.promised_at + stay if each.promised_at else each.end,
                "is_timed": each.promised_at is not None,
            }
        )
    kinds: dict[str, Any] = {"patient_id": INTEGER, "source": TEXT, "is_timed": BOOLEAN}
    kinds |= {"start": INSTANT, "end": INSTANT}
    op.bulk_insert(sa.table("engagements", *(sa.column(*each) for each in kinds.items())), rows)
