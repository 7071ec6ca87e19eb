"""A hospital of ten departments, written straight into PostgreSQL."""

from sqlalchemy import func, select, text

from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Service

PATIENTS_A_YEAR, WAITING = 100_000, 5000
DAYS_AHEAD = 42

# 84 resources have 16 slots each weekday: 350,000 a year. One in 50 of those to come is free.
_STATEMENTS = """
INSERT INTO departments (name, timezone, slot_minutes, reminder_hours)
SELECT 'Department ' || n, 'UTC', 30, 24 FROM generate_series(1, 10) n;

INSERT INTO resources (department_id, name)
SELECT 1 + n % 10, 'Room ' || n FROM generate_series(1, 84) n;

INSERT INTO patients (mrn, mrn_key, number_key, name, name_key, email, terms)
SELECT n, n, n, initcap(name), name, 'p' || n || '@example.org',
    regexp_replace(' ' || name || ' #' || n || ' ' || n || ' ', ' +', ' ', 'g')
FROM generate_series(1, {patients}) n,
    LATERAL (SELECT translate(left(md5(n::text), 14), '0123456789', 'ioulmnrst ')) named(name);

CREATE TEMPORARY TABLE times AS
SELECT row_number() OVER (ORDER BY free, start, resource_id) AS n, * FROM (
    SELECT id AS resource_id, department_id, start, start + interval '30 min' AS "end",
        start > now() AND random() < 0.02 AS free
    FROM resources, generate_series({ahead} - 365 * {years}, {ahead}) day,
        generate_series(16, 31) half,
        LATERAL (SELECT date_trunc('day', now(), 'UTC') + (day * 48 + half) * interval '30 min')
            timed(start)
    WHERE extract(isodow FROM start AT TIME ZONE 'UTC') < 6
) slots;

INSERT INTO referrals (patient_id, department_id, priority, minutes, referred_on, status)
SELECT 1 + n * 7919 % {patients}, department_id, 1 + n % 3, 30,
    least(start::date - 30, current_date), 'booked'
FROM times WHERE NOT free ORDER BY n;

INSERT INTO appointments (referral_id, resource_id, start, "end", status, uid, sequence, reminded)
SELECT n, resource_id, start, "end", CASE WHEN start < now() THEN 'completed' ELSE 'booked' END,
    n, 0, TRUE
FROM times WHERE NOT free ORDER BY n;

INSERT INTO slots (resource_id, start, "end", appointment_id)
SELECT resource_id, start, "end", CASE WHEN NOT free THEN n END FROM times ORDER BY start;

INSERT INTO vacancies (department_id, resource_id, start, "end", cause, at, pending)
SELECT department_id, resource_id, start, "end", 'cancelled', start - interval '45 days', FALSE
FROM times WHERE n % 10 = 0;

INSERT INTO messages (referral_id, patient_id, timezone, kind, uid, recipient, subject, text, html,
    link_needed_until, status, attempts, created_at, due_at)
SELECT id, patient_id, 'UTC', 'booked', id, 'p@example.org', 'Your appointment', 'Text', 'HTML',
    referred_on, 'sent', 1, referred_on, referred_on
FROM referrals ORDER BY id;

INSERT INTO audit_entries (at, actor_kind, actor, action, subject, subject_id, details)
SELECT referred_on, 'user', 'clerk', subject || verb, subject, id,
    json_build_object('referral_id', id)
FROM referrals, (VALUES ('referral', '.added'), ('appointment', '.booked')) done(subject, verb)
ORDER BY id;

INSERT INTO referrals (patient_id, department_id, priority, minutes, referred_on, status)
SELECT n, 1, 1 + n % 3, 30, current_date - n % 200, 'waiting' FROM generate_series(1, {waiting}) n
"""


def fill(service: Service, years: int) -> int:
    """Return how many appointments there are. Those waiting are all in the first department."""
    sizes = {"patients": PATIENTS_A_YEAR * years, "waiting": WAITING, "ahead": DAYS_AHEAD}
    with service.writing() as tx:
        tx.db.execute(text("SELECT setseed(0)"))
        tx.db.execute(text("SET LOCAL work_mem = '256MB'"))
        tx.db.execute(text("SET LOCAL session_replication_role = replica"))  # Skips foreign keys.
        for statement in _STATEMENTS.format(years=years, **sizes).split(";"):
            tx.db.execute(text(statement))
    with service.engine.connect().execution_options(isolation_level="AUTOCOMMIT") as connection:
        connection.execute(text("VACUUM ANALYZE"))
        connection.execute(text("CHECKPOINT"))
        return connection.scalar(select(func.count(Appointment.id)))
