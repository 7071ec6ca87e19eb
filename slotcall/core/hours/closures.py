"""Close time, and open it again. Closed time has no slots, so no engine can give it out."""

from collections.abc import Sequence
from datetime import timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, or_, select

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict, Invalid
from slotcall.common.name_lists import first_few
from slotcall.core.audit import log
from slotcall.core.booking import appointments, conflicts, timetable
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import LONGEST_SLOT, of_department
from slotcall.core.departments import closed
from slotcall.core.departments.closed import Closed
from slotcall.core.departments.models import Closure, Department, Resource
from slotcall.core.hours import weekly
from slotcall.core.hours.schemas import ClosureIn, HolidaysIn
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.service import Transaction


class TimeIsBooked(Conflict):
    def __init__(self, affected: Sequence[Appointment], advice: str = "") -> None:
        def named(each: Appointment) -> str:
            when = in_brief(each.start, each.referral.department.zone)
            arrived = ", who has arrived" if each.status is AppointmentStatus.ARRIVED else ""
            return f"{each.referral.patient.name}, {when}{arrived}"

        advice = advice or "Set `displace` to cancel these."
        super().__init__(f"That time is booked: {first_few(affected, named)}. {advice}")
        self.affected_ids = [each.id for each in affected]
        self.members = {"appointment_ids": self.affected_ids}


class Cleared(NamedTuple):
    displaced: list[Appointment]
    conflicts: list[Appointment]
    """Such as a visit that is under way, which goes on."""


def add(tx: Transaction, details: ClosureIn) -> tuple[Closure, Cleared]:
    department = tx.locked(Department, details.department_id)
    if details.resource_id and tx.get(Resource, details.resource_id).department is not department:
        raise Invalid(f"That resource is not in {department.name}.", field="resource_id")
    if details.end <= tx.now:
        raise Invalid("That time has passed.", field="end")
    closure = Closure(**details.model_dump(exclude={"displace"}))
    tx.db.add(closure)
    span = Closed(closure.resource_id, closure.start, closure.end, closure.reason)
    cleared = clear(tx, department, [span], displace=details.displace)
    log.record(tx, "closure.added", closure.id, **details.model_dump(exclude={"reason"}))
    return closure, cleared


def remove(tx: Transaction, closure_id: int) -> Department:
    """Weekly hours fill the time again. Slots that were added by hand do not come back."""
    department = tx.locked(Department, tx.get(Closure, closure_id).department_id)
    closure = tx.get(Closure, closure_id, fresh=True)
    tx.db.delete(closure)
    weekly.reopen(tx, department, [Closed(closure.resource_id, closure.start, closure.end, "")])
    log.record(tx, "closure.removed", closure_id)
    return department


def set_holidays(tx: Transaction, department_id: int, details: HolidaysIn) -> Cleared:
    department = tx.locked(Department, department_id)
    before = coming_holidays(tx, department)
    if details.calendar != department.holidays:
        department.holidays = details.calendar
        log.record(tx, "department.holidays_changed", department.id, calendar=details.calendar)
    weekly.reopen(tx, department, before)
    known = {each.start for each in before}  # Staff may have booked on those on purpose.
    new = [each for each in coming_holidays(tx, department) if each.start not in known]
    return clear(tx, department, new, displace=details.displace)


def coming_holidays(tx: Transaction, department: Department) -> list[Closed]:
    """As far as its slots, or any weekly hours, can reach."""
    coming = select(Slot.end).where(of_department(department.id, tx.now, None))
    last = tx.db.scalar(coming.order_by(Slot.start.desc()).limit(1)) or tx.now
    return closed.holidays(department, tx.now, max(last, tx.now + timedelta(weeks=105)))


def clear(
    tx: Transaction, department: Department, spans: Sequence[Closed], *, displace: bool
) -> Cleared:
    """A visit that has begun goes on, and so does one that only its time afterwards concerns."""
    if not spans:
        return Cleared([], [])
    touched = slots_in(tx, department, spans)
    own = select(Resource.id).where(Resource.department_id == department.id)
    holders = or_(
        Appointment.id.in_(select(Slot.appointment_id).where(touched)),
        Appointment.irregular & Appointment.resource_id.in_(own),  # It may hold no slot.
    )
    booked = select(Appointment).where(holders, Appointment.is_expected(tx.now))
    found = tx.db.scalars(booked.order_by(Appointment.start, Appointment.id)).all()
    affected = [
        each for each in found if each.start >= tx.now and closed.first_on(spans, each.visit)
    ]
    if affected and not displace:
        raise TimeIsBooked(affected)
    appointments.displace(tx, affected)
    timetable.take_out(tx, touched)
    listed = conflicts.review(tx, holders)
    return Cleared(affected, [each for each in listed if closed.first_on(spans, each.block)])


def slots_in(
    tx: Transaction, department: Department, spans: Sequence[Closed]
) -> ColumnElement[bool]:
    """Its slots that these spans touch, and that are not over."""
    return (
        of_department(department.id, tx.now - LONGEST_SLOT, None)
        & (Slot.end > tx.now)
        & or_(
            *(
                (Slot.start < span.end)
                & (Slot.end > span.start)
                & (Slot.resource_id == (span.resource_id or Slot.resource_id))
                for span in spans
            )
        )
    )
