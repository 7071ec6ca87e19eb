"""The first tables. Constraints take their names from the metadata's naming convention."""

from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None

INTEGER = sa.BigInteger().with_variant(sa.Integer(), "sqlite")
INSTANT = sa.DateTime(timezone=True)
KEYWORD = sa.String(32)
TEXT = sa.Text()


def _table(name: str, *parts: sa.schema.SchemaItem, **options: Any) -> None:
    op.create_table(name, sa.Column("id", INTEGER, primary_key=True), *parts, **options)


def _required(name: str, kind: sa.types.TypeEngine[Any]) -> sa.Column[Any]:
    return sa.Column(name, kind, nullable=False)


def _reference(name: str, table: str, *, nullable: bool = False) -> sa.Column[int]:
    return sa.Column(name, INTEGER, sa.ForeignKey(f"{table}.id"), nullable=nullable)


def _index(table: str, *columns: str) -> None:
    op.create_index("_".join(("ix", table, *columns)), table, list(columns))


def upgrade() -> None:
    _table(
        "api_keys",
        _required("name", TEXT),
        _required("role", KEYWORD),
        _required("token_hash", TEXT),
        _required("created_at", INSTANT),
        sa.Column("revoked_at", INSTANT),
        sa.UniqueConstraint("token_hash"),
    )
    _table(
        "audit_entries",
        _required("at", INSTANT),
        _required("actor_kind", TEXT),
        _required("actor", TEXT),
        _required("action", TEXT),
        _required("subject", TEXT),
        _required("subject_id", INTEGER),
        _required("details", sa.JSON()),
    )
    _index("audit_entries", "subject", "subject_id")
    _table(
        "departments",
        _required("name", TEXT),
        _required("timezone", TEXT),
        _required("slot_minutes", INTEGER),
        sa.Column("location", TEXT),
        sa.Column("phone", TEXT),
        sa.CheckConstraint("slot_minutes > 0", name=op.f("ck_departments_slot_length")),
        sa.UniqueConstraint("name"),
        sqlite_autoincrement=True,
    )
    _table(
        "jobs",
        _required("kind", TEXT),
        _required("queue", KEYWORD),
        _required("arguments", sa.JSON()),
        _required("status", KEYWORD),
        _required("progress", sa.Double()),
        sa.Column("result", sa.JSON()),
        sa.Column("error", TEXT),
        _required("attempts", INTEGER),
        _required("due_at", INSTANT),
        _required("created_at", INSTANT),
        sa.Column("finished_at", INSTANT),
    )
    _index("jobs", "status", "due_at")
    _table(
        "patients",
        _required("mrn", TEXT),
        _required("name", TEXT),
        sa.Column("email", TEXT),
        sa.Column("phone", TEXT),
        _required("mrn_key", TEXT),
        _required("name_key", TEXT),
        sa.UniqueConstraint("mrn_key"),
        sqlite_autoincrement=True,
    )
    _index("patients", "name_key")
    _table(
        "users",
        _required("username", TEXT),
        _required("role", KEYWORD),
        _required("password_hash", TEXT),
        _required("active", sa.Boolean()),
        sa.UniqueConstraint("username"),
    )
    _table(
        "calls",
        _reference("department_id", "departments"),
        _required("status", KEYWORD),
        _required("method", KEYWORD),
        _required("offer_from", INSTANT),
        _required("offer_until", INSTANT),
        _required("opened_at", INSTANT),
        _required("closes_at", INSTANT),
        sa.Column("closed_at", INSTANT),
        _reference("job_id", "jobs", nullable=True),
    )
    _index("calls", "department_id")
    _index("calls", "status", "closes_at")
    op.create_index(
        "uq_calls_one_under_way",
        "calls",
        ["department_id"],
        unique=True,
        postgresql_where=sa.text("status IN ('open', 'closed')"),
        sqlite_where=sa.text("status IN ('open', 'closed')"),
    )
    _table(
        "referrals",
        _reference("patient_id", "patients"),
        _reference("department_id", "departments"),
        _required("priority", INTEGER),
        _required("minutes", INTEGER),
        sa.Column("note", TEXT),
        _required("referred_on", sa.Date()),
        _required("status", KEYWORD),
        sa.CheckConstraint("minutes > 0 AND priority > 0", name=op.f("ck_referrals_positive")),
    )
    _index("referrals", "department_id", "status")
    _index("referrals", "patient_id")
    _table(
        "resources",
        _reference("department_id", "departments"),
        _required("name", TEXT),
        sa.UniqueConstraint("department_id", "name"),
        sqlite_autoincrement=True,
    )
    _table(
        "staff_sessions",
        _reference("user_id", "users"),
        _required("token_hash", TEXT),
        _required("expires_at", INSTANT),
        sa.UniqueConstraint("token_hash"),
    )
    _index("staff_sessions", "user_id")
    _table(
        "appointments",
        _reference("referral_id", "referrals"),
        _reference("resource_id", "resources"),
        _required("start", INSTANT),
        _required("end", INSTANT),
        _required("status", KEYWORD),
        _required("uid", TEXT),
        _required("sequence", INTEGER),
        sa.CheckConstraint('start < "end"', name=op.f("ck_appointments_runs_forward")),
        sa.UniqueConstraint("uid"),
    )
    _index("appointments", "referral_id")
    _index("appointments", "resource_id", "start")
    op.create_index(
        "uq_appointments_one_standing",
        "appointments",
        ["referral_id"],
        unique=True,
        postgresql_where=sa.text("status <> 'cancelled'"),
        sqlite_where=sa.text("status <> 'cancelled'"),
    )
    _table(
        "invitations",
        _reference("call_id", "calls"),
        _reference("referral_id", "referrals"),
        _required("answer", KEYWORD),
        _required("choices", sa.JSON()),
        sa.Column("answered_at", INSTANT),
        sa.UniqueConstraint("call_id", "referral_id"),
    )
    _index("invitations", "referral_id")
    _table(
        "links",
        _reference("referral_id", "referrals"),
        _required("token_hash", TEXT),
        _required("expires_at", INSTANT),
        sa.UniqueConstraint("token_hash"),
    )
    _index("links", "referral_id")
    _table(
        "messages",
        _reference("referral_id", "referrals"),
        _required("kind", TEXT),
        _required("uid", TEXT),
        _required("recipient", TEXT),
        _required("subject", TEXT),
        _required("text", TEXT),
        _required("html", TEXT),
        sa.Column("calendar", TEXT),
        _required("link_needed_until", INSTANT),
        _required("status", KEYWORD),
        _required("attempts", INTEGER),
        sa.Column("error", TEXT),
        _required("created_at", INSTANT),
        _required("due_at", INSTANT),
        sa.Column("sent_at", INSTANT),
        sa.UniqueConstraint("uid"),
    )
    _index("messages", "referral_id")
    _index("messages", "status", "due_at")
    _table(
        "offered_blocks",
        _reference("call_id", "calls"),
        _reference("resource_id", "resources"),
        _required("start", INSTANT),
        _required("end", INSTANT),
    )
    _index("offered_blocks", "call_id")
    _table(
        "rounds",
        _reference("call_id", "calls"),
        _required("method", KEYWORD),
        _required("score", INTEGER),
        _required("bound", INTEGER),
        _required("proven_optimal", sa.Boolean()),
        _required("seconds", sa.Double()),
        _required("applied_at", INSTANT),
        sa.UniqueConstraint("call_id"),
    )
    _table(
        "outcomes",
        _reference("round_id", "rounds"),
        _reference("referral_id", "referrals"),
        _required("verdict", KEYWORD),
        sa.Column("choice", INTEGER),
        _reference("from_resource_id", "resources", nullable=True),
        sa.Column("from_start", INSTANT),
        sa.Column("from_end", INSTANT),
        _reference("to_resource_id", "resources", nullable=True),
        sa.Column("to_start", INSTANT),
        sa.Column("to_end", INSTANT),
        sa.UniqueConstraint("round_id", "referral_id"),
    )
    _index("outcomes", "referral_id")
    _table(
        "slots",
        _reference("resource_id", "resources"),
        _required("start", INSTANT),
        _required("end", INSTANT),
        _reference("appointment_id", "appointments", nullable=True),
        sa.CheckConstraint('start < "end"', name=op.f("ck_slots_runs_forward")),
        sa.UniqueConstraint("resource_id", "start"),
        sqlite_autoincrement=True,
    )
    _index("slots", "appointment_id")
