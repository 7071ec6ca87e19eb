"""Remind each patient once of each time that they are booked for."""

from sqlalchemy import and_, select

from slotcall.core.booking import letters
from slotcall.core.departments.models import Department, Resource
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store import due
from slotcall.core.store.service import Transaction

AT_ONCE = 200

_UNREMINDED = and_(
    Appointment.resource_id == Resource.id,
    Appointment.start > due.NOW,
    Appointment.start <= due.Shifted(due.BY, 60 * Department.reminder_hours),
    Appointment.status == AppointmentStatus.BOOKED,
    ~Appointment.reminded,
    # Nobody is told to come and prepare until staff have decided about a hold.
    Appointment.conflicts.is_(None)
    | ~due.any_row(Referral, Referral.id == Appointment.referral_id, Referral.on_hold.is_(True)),
)
DUE = (
    select(Department.id)
    .join(Resource)
    .where(Department.reminder_hours.is_not(None), due.any_row(Appointment, _UNREMINDED))
    .distinct()
)


def send_due(tx: Transaction, department_id: int) -> None:
    tx.lock(Department, [department_id])
    own = select(Appointment).select_from(Resource).join(Department).join(Appointment, _UNREMINDED)
    some = own.where(Department.id == department_id).limit(AT_ONCE)
    for appointment in tx.db.scalars(some, due.at(tx.now)).all():
        appointment.reminded = True
        letters.send_reminder(tx, appointment)
