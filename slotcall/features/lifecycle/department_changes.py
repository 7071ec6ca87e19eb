"""Changes to a department that its calendar and its calls must follow."""

from sqlalchemy import select

from slotcall.core.audit import log
from slotcall.core.booking import letters, timetable
from slotcall.core.booking.models import Slot
from slotcall.core.booking.news import is_elsewhere
from slotcall.core.departments import records
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import InUse, NameTaken, resources_of
from slotcall.core.departments.schemas import DepartmentChange
from slotcall.core.hours import closures, weekly
from slotcall.core.messages.letter import Change
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.calls import rolling, rule_changes


def change_department(tx: Transaction, department_id: int, details: DepartmentChange) -> Department:
    department = tx.locked(Department, department_id)
    rezoned = resources_of(tx, department) if details.timezone else []
    before = {resource: timetable.wanted(tx, resource) for resource in rezoned}
    location = department.location
    if not (changed := apply_change(department, details)):
        return department
    tx.flush(on_clash=NameTaken("department", department.name))
    if "writes_back" in changed:
        records.require_a_master(tx, department)
    slots = select(Slot.id).join(Resource).where(Resource.department_id == department.id)
    if "slot_minutes" in changed and tx.db.scalar(slots.limit(1)):
        raise InUse("The slot length cannot change once there are slots.", field="slot_minutes")
    if "timezone" in changed:
        if tx.db.scalar(slots.where(Slot.appointment_id.is_not(None), Slot.end > tx.now).limit(1)):
            raise InUse(
                "The time zone cannot change while appointments are coming up: "
                "those patients have been told a local time.",
                field="timezone",
            )
        for resource, wanted in before.items():
            weekly.restart(tx, resource, wanted)
        closures.clear(tx, department, closures.coming_holidays(tx, department), displace=False)
        rule_changes.follow_time_zone(tx, department)
    if is_elsewhere(location, department.location):
        _tell_of_place(tx, department)
    log.record(tx, "department.changed", department.id, **changed)
    return department


def _tell_of_place(tx: Transaction, department: Department) -> None:
    own = select(Appointment).join(Resource).where(Resource.department_id == department.id)
    ahead = own.where(Appointment.status == AppointmentStatus.BOOKED, Appointment.start > tx.now)
    booked = tx.db.scalars(ahead.order_by(Appointment.start)).all()
    for appointment in booked:
        appointment.sequence += 1  # Or their calendar would keep the old place.
    letters.send_changed(tx, booked, Change.PLACE)


def remove_department(tx: Transaction, department_id: int) -> None:
    rolling.forget_unused(tx, tx.locked(Department, department_id).id)
    records.remove_department(tx, department_id)
