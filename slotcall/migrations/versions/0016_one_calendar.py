"""Combinations that move as a whole, and clinic days in the calendar."""

from collections import defaultdict
from datetime import UTC

import sqlalchemy as sa
from alembic import op

from slotcall.migrations.parts import DATE, INSTANT, INTEGER, JSON, required

revision = "0016"
down_revision = "0015"


def upgrade() -> None:
    op.add_column("referrals", sa.Column("together", JSON))
    op.add_column("requested_visits", sa.Column("booked_for", INSTANT))
    op.add_column("booking_requests", sa.Column("sooner_tried_at", INSTANT))
    op.add_column("booking_requests", required("last_vacancy_id", INTEGER, server_default="0"))
    op.add_column("booking_requests", sa.Column("sooner_day", DATE))
    _store_terms_of_combinations()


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
