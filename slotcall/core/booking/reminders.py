"""Remind each patient once of each time that they are booked for."""

from datetime import timedelta

from sqlalchemy import Select, select

from slotcall.core.booking import letters
from slotcall.core.departments.models import Department, Resource
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.service import Transaction

AT_ONCE = 200


def due(tx: Transaction) -> list[int]:
    """The departments that have reminders to send."""
    reminding = tx.db.scalars(select(Department).where(Department.reminder_hours.is_not(None)))
    return [each.id for each in reminding if tx.db.scalar(_unreminded(tx, each).limit(1))]


def send_due(tx: Transaction, department_id: int) -> None:
    department = tx.locked(Department, department_id)
    for appointment in tx.db.scalars(_unreminded(tx, department).limit(AT_ONCE)).all():
        appointment.reminded = True
        letters.send_reminder(tx, appointment)


def _unreminded(tx: Transaction, department: Department) -> Select[Appointment]:
    own = select(Resource.id).where(Resource.department_id == department.id)
    return select(Appointment).where(
        Appointment.resource_id.in_(own),
        Appointment.start > tx.now,
        Appointment.start <= tx.now + timedelta(hours=department.reminder_hours or 0),
        Appointment.status == AppointmentStatus.BOOKED,
        ~Appointment.reminded,
    )
