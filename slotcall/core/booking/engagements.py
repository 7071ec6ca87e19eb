"""A patient's time that a surgery or a clinic day takes outside the departments' calendars."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta

from sqlalchemy import Select, bindparam, select

from slotcall.core.departments.models import Block
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction

_LONG = timedelta(days=3660)
_COMING = (
    select(Engagement)
    .where(Engagement.patient_id.in_(bindparam("patient_ids", expanding=True)))
    .where(Engagement.end > bindparam("now"))
    .order_by(Engagement.start)
)


def of(tx: Transaction, patient_ids: Iterable[int]) -> defaultdict[int, list[Engagement]]:
    found = defaultdict(list)
    for part in in_parts(sorted(set(patient_ids))):
        for each in tx.db.scalars(_COMING, {"patient_ids": part, "now": tx.now}):
            found[each.patient_id].append(each)
    return found


def taken(engagements: Iterable[Engagement]) -> list[Block]:
    return [Block(0, each.start, each.end) for each in engagements]


def out_of_order(engagements: Collection[Engagement], present: Appointment | None) -> list[Block]:
    """Their time, and the far side of a surgery: a visit may be a test before it, or a check after.

    A visit that lies within one can go to neither side, as nothing says which it belongs on.
    """
    if present is None:
        return taken(engagements)
    return [
        Block(
            0,
            each.start - _LONG * (each.is_surgery and present.end > each.start),
            each.end + _LONG * (each.is_surgery and present.start < each.end),
        )
        for each in engagements
    ]


def is_clear(times: Iterable[Block], start: datetime, end: datetime) -> bool:
    return not any(each.start < end and start < each.end for each in times)


def clashing(tx: Transaction) -> Select[Appointment]:
    """Booked visits that an engagement with a time has come to overlap."""
    meets = select(Appointment.id).select_from(Engagement).where(Engagement.is_timed)
    meets = meets.join(Referral, Referral.patient_id == Engagement.patient_id).join(Appointment)
    to_come = Appointment.status == AppointmentStatus.BOOKED, Appointment.end > tx.now
    meets = meets.where(
        Engagement.end > tx.now,
        *to_come,
        Appointment.start < Engagement.end,
        Appointment.end > Engagement.start,
    )
    listed = select(Appointment).where(Appointment.id.in_(meets.correlate(None)), *to_come)
    return listed.order_by(Appointment.start)
