"""The search's terms, undoing, reasons to cancel, patients' own changes, and imports to check."""

from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.core.patients import terms
from slotcall.migrations.parts import DATE, INSTANT, INTEGER, JSON, KEYWORD, TEXT, required, table

revision = "0014"
down_revision = "0013"

AT_ONCE = 5000


def upgrade() -> None:
    op.add_column("patients", required("terms", TEXT, server_default=""))
    _store_terms()
    if op.get_bind().dialect.name == "postgresql":
        # Trigrams would need an extension. Each search reads the pending list, so it is short.
        op.execute(
            "CREATE INDEX ix_patients_terms ON patients USING gin "
            "(array_to_tsvector(string_to_array(btrim(terms), ' '))) "
            "WITH (gin_pending_list_limit = 512)"
        )
    op.add_column("appointments", sa.Column("undo", JSON))
    op.add_column("appointments", sa.Column("cancel_reason", KEYWORD))
    op.add_column("appointments", required("moves_by_patient", INTEGER, server_default="0"))
    missed = sa.text("status = 'no_show'")
    op.create_index(
        "ix_appointments_missed",
        "appointments",
        ["start"],
        postgresql_where=missed,
        sqlite_where=missed,
    )
    op.add_column("departments", sa.Column("change_notice_hours", INTEGER))
    op.add_column("departments", required("change_days_later", INTEGER, server_default="14"))
    op.add_column("departments", required("most_changes", INTEGER, server_default="2"))
    op.add_column("closures", sa.Column("removed_slots", JSON))
    op.add_column("closures", sa.Column("cleared_ids", JSON))
    table(
        "import_troubles",
        *(required(name, TEXT) for name in ("kind", "name", "summary")),
        required("at", INSTANT),
        sa.Column("department_id", INTEGER),
        sa.Column("remarks", JSON),
        sqlite_autoincrement=True,
    )


def _store_terms() -> None:
    searched: list[sa.ColumnClause[Any]] = [
        sa.column(name) for name in ("mrn", "name", "email", "phone")
    ]
    searched += [sa.column("born_on", DATE), sa.column("carer_phone"), sa.column("old_keys")]
    patients = sa.table("patients", sa.column("id"), sa.column("terms"), *searched)
    part = sa.select(patients.c.id, *searched).order_by(patients.c.id).limit(AT_ONCE)
    storing = sa.update(patients).where(patients.c.id == sa.bindparam("row"))
    connection, last = op.get_bind(), 0
    while rows := connection.execute(part.where(patients.c.id > last)).all():
        connection.execute(storing, [{"row": n, "terms": terms.of(*own)} for n, *own in rows])
        last = rows[-1].id
