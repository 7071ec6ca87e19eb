"""Combinations that move as a whole, urgent patients first, and clinic days in the calendar."""

from collections import defaultdict
from datetime import UTC, timedelta
from math import ceil
from typing import Any

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import (
    BOOLEAN,
    DATE,
    INSTANT,
    INTEGER,
    JSON,
    TEXT,
    TIME,
    add_reference,
    index,
    reference,
    required,
    table,
)

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("referrals", sa.Column("together", JSON))
    op.add_column("requested_visits", sa.Column("booked_for", INSTANT))
    op.add_column("booking_requests", sa.Column("sooner_tried_at", INSTANT))
    op.add_column("booking_requests", required("last_vacancy_id", INTEGER, server_default="0"))
    op.add_column("booking_requests", sa.Column("sooner_day", DATE))
    op.add_column("booking_rules", required("urgent_first", BOOLEAN, server_default=sa.false()))
    _store_terms_of_combinations()
    _add_planned_time()
    _link_clinics()
    _keep_time_of_clinic_visits()


def _add_planned_time() -> None:
    def placed() -> list[sa.Column[Any]]:
        return [
            reference("clinic_day_id", "clinic_days"),
            reference("resource_id", "resources", ondelete="CASCADE"),
            *(required(name, INSTANT) for name in ("start", "end")),
        ]

    table("planned_times", *placed())
    table(
        "openings",
        *placed(),
        sa.Column("visit_type_ids", JSON),
        reference("appointment_id", "appointments", nullable=True),
        sa.Column("held_for", INTEGER),
        sa.Column("held_until", INSTANT),
        sqlite_autoincrement=True,
    )
    index("planned_times", "clinic_day_id")
    index("planned_times", "resource_id", "end")
    index("openings", "clinic_day_id")
    index("openings", "resource_id", "start")
    index("openings", "appointment_id")


def _link_clinics() -> None:
    op.add_column("clinics", sa.Column("resource_ids", JSON))
    op.add_column("clinics", sa.Column("booked_with", TEXT))
    for name in ("visit_types", "no_show_chances"):
        op.add_column("clinics", required(name, JSON, server_default="{}"))
    op.add_column("clinic_days", required("from_template", BOOLEAN, server_default=sa.false()))
    add_reference("clinic_visits", "appointment_id", "appointments")
    for name in ("loaded", "referred_here"):
        op.add_column("clinic_visits", required(name, BOOLEAN, server_default=sa.false()))
    op.add_column("clinic_searches", required("spare", JSON, server_default="{}"))
    table(
        "clinic_templates",
        reference("clinic_id", "clinics"),
        *(required(name, INTEGER) for name in ("weekday", "minutes", "last_vacancy_id")),
        required("opens_at", TIME),
        *(required(name, JSON) for name in ("resource_ids", "arrivals", "extra_servers")),
        sa.Column("left_out", JSON),
        sqlite_autoincrement=True,
    )
    index("clinic_templates", "clinic_id")


def _keep_time_of_clinic_visits() -> None:
    op.add_column("engagements", required("is_surgery", BOOLEAN, server_default=sa.true()))
    told = sa.text(
        "SELECT v.id, v.patient_id, v.arrives_at, v.pathway, c.pathways FROM clinic_visits v "
        "JOIN clinic_days d ON d.id = v.day_id JOIN clinics c ON c.id = d.clinic_id "
        "WHERE v.told AND v.arrives_at IS NOT NULL"
    ).columns(arrives_at=INSTANT, pathways=JSON)
    rows = []
    for number, patient_id, start, pathway, pathways in op.get_bind().execute(told).all():
        minutes = ceil(sum(step["mean_minutes"] for step in pathways.get(pathway, []))) or 1
        own = {"patient_id": patient_id, "source": f"clinic visit {number}", "start": start}
        kept = {"end": start + timedelta(minutes=minutes), "is_timed": True, "is_surgery": False}
        rows.append(own | kept)
    columns: list[sa.ColumnClause[Any]] = [sa.column(name) for name in ("patient_id", "source")]
    columns += [sa.column(name, INSTANT) for name in ("start", "end")]
    columns += [sa.column(name, BOOLEAN) for name in ("is_timed", "is_surgery")]
    if rows:
        op.bulk_insert(sa.table("engagements", *columns), rows)


def _store_terms_of_combinations() -> None:
    """Each visit counts as where it was put, so nothing that staff have done is listed now."""
    connection, rows = op.get_bind(), defaultdict[int, dict[str, object]](dict)
    booked = sa.text(
        "SELECT v.referral_id, r.terms, a.start FROM booking_requests r "
        "JOIN requested_visits v ON v.request_id = r.id "
        "JOIN appointments a ON a.referral_id = v.referral_id AND a.status = 'booked' "
        "WHERE r.status = 'booked' AND r.same_day IS NOT NULL ORDER BY r.id"
    ).columns(referral_id=INTEGER, terms=JSON, start=INSTANT)
    for referral_id, terms, start in connection.execute(booked):
        shared = {name: terms[name] for name in ("referral_ids", "order")} | terms["gaps"]
        when = start if start.tzinfo else start.replace(tzinfo=UTC)
        rows[referral_id] = {"row": referral_id, "together": shared | {"start": when.isoformat()}}
    referrals = sa.table("referrals", sa.column("id"), sa.column("together", JSON))
    if rows:
        storing = sa.update(referrals).where(referrals.c.id == sa.bindparam("row"))
        connection.execute(storing, list(rows.values()))
