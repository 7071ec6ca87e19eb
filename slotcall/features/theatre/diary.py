"""A patient's surgeries, as their other visits must see them."""

from collections.abc import Callable
from datetime import datetime

from sqlalchemy import Select, select

from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import advice
from slotcall.features.theatre.models import Surgery, TheatreDay


def ahead(tx: Transaction, patient_id: int) -> list[tuple[Surgery, TheatreDay]]:
    return [(surgery, day) for surgery, day in tx.db.execute(_ahead(tx, patient_id))]


def keeps_order(tx: Transaction, appointment: Appointment) -> Callable[[datetime], bool]:
    """Whether a new start leaves it before or after each surgery, as it may be a test for that.

    None does if it lies within the theatre's day, as nothing then says which comes first.
    """
    referral = appointment.referral
    shifts = _ahead(tx, referral.patient_id).with_only_columns(TheatreDay.start, TheatreDay.end)
    # Past the session, which would hide the theatre from a clerk of one department.
    days = tx.db.connection().execute(shifts).all()
    return lambda start: all(
        max(appointment.end, start + referral.length) <= first
        or min(appointment.start, start) >= last
        for first, last in days
    )


def _ahead(tx: Transaction, patient_id: int) -> Select[Surgery, TheatreDay]:
    listed = select(Surgery, TheatreDay).join(TheatreDay, Surgery.day_id == TheatreDay.id)
    listed = listed.where(Surgery.patient_id == patient_id, ~Surgery.cancelled)
    return listed.where(TheatreDay.end > tx.now - advice.LATEST).order_by(TheatreDay.start)
