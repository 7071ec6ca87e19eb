"""Visits that were to come before a surgery, and now will not.

Nothing links a test to its surgery, so any of the patient's visits may be one.
"""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import select
from sqlalchemy.orm import aliased

from slotcall.common.clock import in_brief
from slotcall.core.departments.models import Department
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    CancelReason,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction
from slotcall.features.theatre.diary import Clash
from slotcall.features.theatre.models import Surgery, TheatreDay

_LOOKED_BACK = timedelta(days=30)
"""From the day, or as far as the surgery's listing if that is earlier."""
_GONE = AppointmentStatus.CANCELLED, AppointmentStatus.NO_SHOW
_IS_LOST = (
    Referral.status != ReferralStatus.WITHDRAWN,
    Appointment.status.in_(_GONE),
    Appointment.cancel_reason.is_distinct_from(CancelReason.MISTAKE),
)


def days_to_check(tx: Transaction, until: datetime) -> Sequence[TheatreDay]:
    """Those still to begin, whose patients have lost any visit."""
    lost = select(Appointment.id).join(Referral).where(Referral.patient_id == Surgery.patient_id)
    ids = select(Surgery.day_id).join(TheatreDay).where(TheatreDay.start.between(tx.now, until))
    found = tx.db.connection().scalars(ids.where(lost.where(*_IS_LOST).exists()).distinct()).all()
    days = select(TheatreDay).where(TheatreDay.id.in_(found)).order_by(TheatreDay.start)
    return tx.db.scalars(days).all() if found else []


def of(tx: Transaction, day: TheatreDay) -> list[Clash]:
    """Each lasts until its referral is booked before the surgery again, or is withdrawn."""
    coming, found = [each for each in day.having("waiting", "sent") if not each.emergency], []
    by_patient = _lost(tx, day, coming) if coming else {}
    for surgery in coming:
        until, since = surgery.time or day.end, min(surgery.added_at, day.start - _LOOKED_BACK)
        own = by_patient.get(surgery.patient_id, [])
        for each in {it.referral_id: it for it in own if since < it.start < until}.values():
            if each.now_at and each.now_at < until:
                continue
            where = "another department" if tx.actor.confine else each.name
            how = "missed" if each.status is AppointmentStatus.NO_SHOW else "cancelled"
            state = "is now booked after the surgery" if each.now_at else "has no new time"
            visit = f"the patient's visit to {where} on {in_brief(each.start, day.zone)}"
            words = f"{visit} was {how}, and {state}. Check whether it must come first."
            found.append(Clash(surgery, f"{surgery.title}: {words}"))
    return found


def _lost(tx: Transaction, day: TheatreDay, coming: list[Surgery]) -> dict[int, list[Any]]:
    """By patient, oldest first."""
    new = aliased(Appointment)
    now_at = select(new.start).where(new.referral_id == Referral.id, new.status.not_in(_GONE))
    lost = select(Referral.patient_id, Department.name, now_at.scalar_subquery().label("now_at"))
    lost = lost.add_columns(Appointment.referral_id, Appointment.start, Appointment.status)
    lost = lost.select_from(Appointment).join(Referral).join(Department)
    lost = lost.where(Referral.patient_id.in_({each.patient_id for each in coming}))
    lost = lost.where(*_IS_LOST, Appointment.start < day.end)
    found = defaultdict(list)
    # Past the session, which would hide other departments from staff who are limited to some.
    for row in tx.db.connection().execute(lost.order_by(Appointment.id)):
        found[row.patient_id].append(row)
    return found
