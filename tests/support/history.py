"""Give a small hospital a long past, and count the rows that PostgreSQL reads for a request."""

from contextlib import contextmanager

import psycopg
from sqlalchemy import Date, Engine, Index, UniqueConstraint, event

from slotcall.core.store.db import UtcDateTime
from slotcall.migrations import tables

SPACING, DAYS_APART = 10_000, 63
"""Between one copy and the next: in ids, and in time."""

_SET_UP = (
    "users staff_sessions api_keys tallies replies departments resources visit_types surgeons "
    "booking_rules weekly_hours call_rules webhooks clinics clinic_templates link_states layouts "
    "order_codes heartbeat retention wall_screens daily_files"
)
_ENDS_WITH_THE_WAIT = "availabilities kept_bids import_troubles"
_NAME = "translate(left(md5(id || '.' || copy), 12), '0123456789', 'ioulmnrsth')"
_NUMBER = f"(id + copy * {SPACING})::text"
_EARLIER = f"- copy * interval '{DAYS_APART} days'"
_ONCE_OVER = {
    "patients": dict.fromkeys(("name", "name_key"), _NAME)
    | dict.fromkeys(("mrn", "mrn_key", "number_key"), _NUMBER)
    | dict.fromkeys(("email", "phone", "old_keys"), "NULL")
    | {"terms": f"' ' || {_NAME} || ' '"},
    "identifiers": {"number_key": _NUMBER},
    "old_numbers": {"number_key": _NUMBER, "former_id": f"former_id + copy * {SPACING}"},
    "referrals": {"status": "replace(status, 'waiting', 'withdrawn')", "write_back": "NULL"},
    "appointments": {"status": "replace(status, 'booked', 'completed')", "conflicts": "NULL"},
    "messages": {"status": "'sent'", "tell_by": "NULL", "recipient": _NUMBER},
    "audit_entries": {"subject_id": f"subject_id + copy * {SPACING}"},
    "calls": {"trigger": "CASE WHEN mod(copy, 2) = 0 THEN 'rolling' ELSE trigger END"},
    "mentions": {"uid": "uid || '.' || copy"},
    "vacancies": {"pending": "FALSE"},
    "webhook_deliveries": {"status": "'sent'"},
    "worklist": {"done_at": f"created_at {_EARLIER}"},
    "outbound": {"needs_staff": "FALSE"},
    "surgeries": {"displaced": "FALSE"},
    "booking_requests": {"status": "'booked'"},
    "hl7_messages": {"status": "'applied'", "mrn_key": _NUMBER},
    "orders": {"needs_type": "FALSE"},
    "text_replies": {"done_at": f"received_at {_EARLIER}"},
    "uploads": {"erase_at": "NULL", "content": "NULL"},
}
# While a table is small, reading it all is the quickest way, whatever its indexes.
_AS_IF_LARGE = (
    "-c enable_seqscan=off -c enable_hashjoin=off -c enable_mergejoin=off -c cpu_tuple_cost=1 "
    "-c jit=off"
)
_FREE_DAYS = f"""
INSERT INTO slots (id, resource_id, start, "end")
SELECT (copy + 1) * {SPACING} - 4 * id - half, id, start, start + interval '30 min'
FROM resources, unnest(%s::int[]) copy, generate_series(0, 3) half,
    LATERAL (SELECT %s::timestamptz + ((100 + copy) * 48 + half) * interval '30 min') timed(start)
"""


def connected(box, **options):
    url = box.service.settings.database_url.replace("+psycopg", "")
    return psycopg.connect(url, autocommit=True, **options)


def lengthen(box, copies):
    """Each numbered copy is all that has happened, earlier, to other patients, and finished with.

    Each also gives every resource one more day of free slots, further ahead.
    """
    kept = (_SET_UP + " " + _ENDS_WITH_THE_WAIT).split()
    copied = {table for name, table in tables.metadata.tables.items() if name not in kept}
    with connected(box) as connection:
        connection.execute("SET session_replication_role = replica")  # Any order of tables will do.
        for table in copied:
            names = ", ".join(f'"{column.name}"' for column in table.c)
            values = ", ".join(_in_a_copy(column, copied) for column in table.c)
            connection.execute(
                f"INSERT INTO {table.name} ({names}) SELECT {values} "
                f"FROM {table.name}, unnest(%s::int[]) copy WHERE id < {SPACING}",
                [list(copies)],
            )
        connection.execute(_FREE_DAYS, [list(copies), box.now])
        connection.execute("SET default_statistics_target = 500")  # All rows, so none by chance.
        connection.execute("VACUUM ANALYZE")


def _in_a_copy(column, copied):
    name, table = f'"{column.name}"', column.table
    if own := _ONCE_OVER.get(table.name, {}).get(column.name):
        return own
    if column.primary_key or any(key.column.table in copied for key in column.foreign_keys):
        return f"{name} + copy * {SPACING}"
    if isinstance(column.type, UtcDateTime | Date):
        return f"{name} {_EARLIER}"
    unique = (
        each
        for each in (*table.constraints, *table.indexes)
        if isinstance(each, UniqueConstraint) or (isinstance(each, Index) and each.unique)
    )
    is_key = any(column.name in each.columns for each in unique) and str(column.type) == "TEXT"
    return f"{name} || '.' || copy" if is_key else name


@contextmanager
def rows_read(box):
    """A list that is filled afterwards: each query, with how many rows its scans looked at."""
    sent, counted = [], []

    def note(_connection, _cursor, statement, parameters, *_):
        if statement.startswith(("SELECT", "WITH", "(SELECT")):
            sent.append((statement, parameters))

    event.listen(Engine, "before_cursor_execute", note)
    try:
        yield counted
    finally:
        event.remove(Engine, "before_cursor_execute", note)
    with connected(box, options=_AS_IF_LARGE) as connection:
        for statement, parameters in sent:
            explained = connection.execute(
                f"EXPLAIN (ANALYZE, FORMAT JSON) {statement}", parameters
            )
            counted.append((statement, _scanned(explained.fetchone()[0][0]["Plan"])))


def _scanned(plan):
    own = 0
    if "Relation Name" in plan:
        passed_over = (count for name, count in plan.items() if name.startswith("Rows Removed"))
        own = (plan["Actual Rows"] + sum(passed_over)) * plan["Actual Loops"]
    return own + sum(map(_scanned, plan.get("Plans", ())))
