"""Rules for calls, standing availability, vacancies, previews, and a round's input."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
    INSTANT,
    INTEGER,
    JSON,
    KEYWORD,
    TIME,
    index,
    reference,
    required,
    table,
)

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    table(
        "call_rules",
        reference("department_id", "departments", ondelete="CASCADE"),
        required("least_notice_hours", INTEGER),
        required("least_gain_hours", INTEGER),
        required("most_delay_days", INTEGER),
        sa.Column("most_moves", INTEGER),
        sa.Column("most_invitations_per_week", INTEGER),
        required("chains", BOOLEAN),
        required("strict_priority", BOOLEAN),
        required("needs_approval", BOOLEAN),
        required("on_cancellation", BOOLEAN),
        required("on_release", BOOLEAN),
        required("timetable_days", JSON),
        required("timetable_at", TIME),
        required("batch_minutes", INTEGER),
        required("answer_hours", INTEGER),
        required("horizon_days", INTEGER),
        sa.Column("next_timetabled_at", INSTANT),
        sa.UniqueConstraint("department_id"),
    )
    table(
        "availabilities",
        reference("referral_id", "referrals"),
        required("weekdays", JSON),
        required("times_of_day", JSON),
        required("first_day", DATE),
        required("last_day", DATE),
        required("notice_hours", INTEGER),
        required("stated_at", INSTANT),
        sa.UniqueConstraint("referral_id"),
    )
    table(
        "previews",
        reference("call_id", "calls"),
        reference("job_id", "jobs"),
        sa.Column("made_at", INSTANT),
        required("trials", JSON),
        sa.Column("proposal", JSON),
        sa.UniqueConstraint("call_id"),
        sqlite_autoincrement=True,
    )
    table(
        "vacancies",
        reference("department_id", "departments"),
        reference("resource_id", "resources", ondelete="CASCADE"),
        required("start", INSTANT),
        required("end", INSTANT),
        required("cause", KEYWORD),
        required("at", INSTANT),
        required("pending", BOOLEAN),
    )
    index("vacancies", "department_id", "pending", "cause", "start")
    index("vacancies", "resource_id", "start")
    op.add_column("appointments", required("moves_by_calls", INTEGER, server_default="0"))
    op.add_column("calls", required("trigger", KEYWORD, server_default="staff"))
    op.add_column("calls", sa.Column("half_days", JSON))
    op.add_column("invitations", sa.Column("booked_for", INSTANT))
    op.add_column("outcomes", required("standing", BOOLEAN, server_default=sa.false()))
    op.add_column("outcomes", sa.Column("lost_to", KEYWORD))
    op.add_column("rounds", sa.Column("input", JSON))
    op.execute(
        """
        UPDATE appointments SET moves_by_calls = (
            SELECT count(*) FROM outcomes
            WHERE outcomes.referral_id = appointments.referral_id AND verdict = 'moved'
        ) WHERE status = 'booked'
        """
    )
