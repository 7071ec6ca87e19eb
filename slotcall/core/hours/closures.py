"""Close time, and open it again. Closed time has no slots, so no engine can give it out."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import delete, or_, select

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import appointments
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import of_department
from slotcall.core.departments import closed
from slotcall.core.departments.closed import Closed
from slotcall.core.departments.models import Closure, Department, Resource
from slotcall.core.hours import weekly
from slotcall.core.hours.schemas import ClosureIn, HolidaysIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.service import Transaction

NAMED = 10


class TimeIsBooked(Conflict):
    def __init__(self, affected: Sequence[Appointment]) -> None:
        named = "; ".join(
            f"{each.referral.patient.name}, {in_brief(each.start, each.referral.department.zone)}"
            for each in affected[:NAMED]
        )
        more = f"; and {len(affected) - NAMED} more" if len(affected) > NAMED else ""
        super().__init__(f"That time is booked: {named}{more}. Set `displace` to cancel these.")
        self.affected_ids = [each.id for each in affected]


def add(tx: Transaction, details: ClosureIn) -> tuple[Closure, list[Appointment]]:
    department = tx.locked(Department, details.department_id)
    if details.resource_id and tx.get(Resource, details.resource_id).department is not department:
        raise Invalid(f"That resource is not in {department.name}.", field="resource_id")
    if details.end <= tx.now:
        raise Invalid("That time has passed.", field="end")
    closure = Closure(**details.model_dump(exclude={"displace"}))
    tx.db.add(closure)
    span = Closed(closure.resource_id, closure.start, closure.end, closure.reason)
    displaced = _clear(tx, department, [span], displace=details.displace)
    log.record(tx, "closure.added", closure.id, **details.model_dump(exclude={"reason"}))
    return closure, displaced


def remove(tx: Transaction, closure_id: int) -> Department:
    """Weekly hours fill the time again. Slots that were added by hand do not come back."""
    department = tx.locked(Department, tx.get(Closure, closure_id).department_id)
    closure = tx.get(Closure, closure_id, fresh=True)
    tx.db.delete(closure)
    weekly.reopen(tx, department, [Closed(closure.resource_id, closure.start, closure.end, "")])
    log.record(tx, "closure.removed", closure_id)
    return department


def set_holidays(tx: Transaction, department_id: int, details: HolidaysIn) -> list[Appointment]:
    department = tx.locked(Department, department_id)
    coming = select(Slot.end).where(of_department(department.id, tx.now, None))
    until = tx.db.scalar(coming.order_by(Slot.start.desc()).limit(1)) or tx.now
    before = closed.holidays(department, tx.now, until + timedelta(weeks=104))
    if details.calendar != department.holidays:
        department.holidays = details.calendar
        log.record(tx, "department.holidays_changed", department.id, calendar=details.calendar)
    displaced = _clear(
        tx, department, closed.holidays(department, tx.now, until), displace=details.displace
    )
    weekly.reopen(tx, department, before)
    return displaced


def _clear(
    tx: Transaction, department: Department, spans: Sequence[Closed], *, displace: bool
) -> list[Appointment]:
    """A visit that has begun goes on."""
    if not spans:
        return []
    touched = of_department(department.id, tx.now, None) & or_(
        *(
            (Slot.start < span.end)
            & (Slot.end > span.start)
            & (Slot.resource_id == (span.resource_id or Slot.resource_id))
            for span in spans
        )
    )
    booked = select(Appointment).where(
        Appointment.id.in_(select(Slot.appointment_id).where(touched)),
        Appointment.start >= tx.now,
        Appointment.status == AppointmentStatus.BOOKED,
    )
    affected = list(tx.db.scalars(booked.order_by(Appointment.start)))
    if affected and not displace:
        raise TimeIsBooked(affected)
    tx.lock(Patient, [each.referral.patient_id for each in affected])
    for appointment in affected:
        appointments.displace(tx, appointment)
    tx.db.execute(delete(Slot).where(touched, Slot.appointment_id.is_(None)))
    return affected
