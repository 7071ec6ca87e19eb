"""Rules that the database itself keeps: slots never overlap, and the audit log only grows."""

from alembic import op

revision = "0002"
down_revision = "0001"

POSTGRESQL = (
    # A range of one id stands in for equality, which would need the btree_gist extension.
    """
    ALTER TABLE slots ADD CONSTRAINT ex_slots_no_overlap EXCLUDE USING gist (
        int8range(resource_id, resource_id, '[]') WITH &&, tstzrange(start, "end") WITH &&
    )
    """,
    """
    CREATE FUNCTION refuse_audit_change() RETURNS trigger LANGUAGE plpgsql AS $$
    BEGIN
        RAISE EXCEPTION 'the audit log is append-only' USING ERRCODE = 'restrict_violation';
    END $$
    """,
    """
    CREATE TRIGGER audit_entries_append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_entries
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_audit_change()
    """,
)

# Slots are disjoint, so only the last one that starts before the new one ends can overlap it.
SQLITE_NO_OVERLAP = """
    CREATE TRIGGER slots_no_overlap_on_{name} AFTER {event} ON slots
    WHEN NEW.start < (
        SELECT "end" FROM slots
        WHERE resource_id = NEW.resource_id AND start < NEW."end" AND id <> NEW.id
        ORDER BY start DESC LIMIT 1
    )
    BEGIN SELECT RAISE(ABORT, 'slots of one resource cannot overlap'); END
"""
SQLITE_APPEND_ONLY = """
    CREATE TRIGGER audit_entries_no_{event} BEFORE {event} ON audit_entries
    BEGIN SELECT RAISE(ABORT, 'the audit log is append-only'); END
"""
SQLITE = (
    SQLITE_NO_OVERLAP.format(name="insert", event="INSERT"),
    SQLITE_NO_OVERLAP.format(name="update", event='UPDATE OF resource_id, start, "end"'),
    SQLITE_APPEND_ONLY.format(event="update"),
    SQLITE_APPEND_ONLY.format(event="delete"),
)


def upgrade() -> None:
    for statement in SQLITE if op.get_bind().dialect.name == "sqlite" else POSTGRESQL:
        op.execute(statement)
