"""Indexes, so that no page reads more rows as the years pass; and corrected details."""

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import JSON, index

revision = "0017"
down_revision = "0016"

_QUEUE = "(CASE WHEN displaced_at IS NULL THEN 1 ELSE 0 END), (100 - priority), referred_on, id"
# Each search reads the pending list, so it is short.
_SEARCHED = "USING gin (pieces({})) WITH (gin_pending_list_limit = 512)"
_ON_POSTGRESQL = {
    "ix_patients_pieces": "patients "
    + _SEARCHED.format("name_key || ' ' || mrn_key || ' ' || coalesce(old_keys, '')"),
    "ix_audit_entries_pieces": "audit_entries " + _SEARCHED.format("action || ' ' || lower(actor)"),
    "ix_referrals_queue": f"referrals ({_QUEUE})",
    "ix_referrals_waiting_queue": f"referrals (status, department_id, {_QUEUE})",
}


def upgrade() -> None:
    op.add_column("patients", sa.Column("corrected", JSON))
    for name in ("closures_department_id", "calls_department_id", "slots_appointment_id"):
        op.drop_index(f"ix_{name}")
    index("closures", "department_id", "end")
    index("calls", "department_id", "opened_at")
    index("calls", "trigger", "department_id")
    index("appointments", "status", "id")
    index("jobs", "kind", "id")
    index("links", "expires_at")
    index("clinic_days", "end")
    index("theatre_days", "end")
    index("text_replies", "referral_id")
    _partial("ix_surgeries_displaced", "surgeries", "id", "displaced")
    _partial("ix_slots_booked", "slots", "appointment_id", "appointment_id IS NOT NULL")
    if op.get_bind().dialect.name == "postgresql":
        op.execute(
            "CREATE FUNCTION pieces(text) RETURNS tsvector "
            "LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE COST 1000 AS "
            "'SELECT array_to_tsvector(ARRAY("
            "SELECT substr($1, place, 5) FROM generate_series(1, length($1)) place))'"
        )
        for name, definition in _ON_POSTGRESQL.items():
            op.execute(f"CREATE INDEX {name} ON {definition}")
        op.execute("ANALYZE patients, audit_entries, referrals")


def _partial(name: str, table: str, column: str, condition: str) -> None:
    only = sa.text(condition)
    op.create_index(name, table, [column], postgresql_where=only, sqlite_where=only)
