"""Bring calendars that an earlier version stored into line with their hours and closures."""

from datetime import timedelta

from sqlalchemy import select

from slotcall.core.booking import conflicts, timetable
from slotcall.core.booking.models import Slot
from slotcall.core.departments import closed
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import resources_of
from slotcall.core.hours import closures
from slotcall.core.referrals.models import Referral
from slotcall.core.store.service import Transaction

FURTHEST = timedelta(days=10 * 366)


def mend(tx: Transaction, department_id: int) -> None:
    """No visit is cancelled: one that is outside the hours is listed as a conflict."""
    department = tx.locked(Department, department_id)
    for resource in resources_of(tx, department):
        if days := {department.today(slot.start) for slot in strays(tx, resource)}:
            wanted = timetable.wanted(tx, resource).items()
            sound = {at: terms for at, terms in wanted if department.today(at.start) not in days}
            timetable.recut(tx, resource, sound)
    if shut := closed.during(tx, department, tx.now, tx.now + FURTHEST):
        timetable.take_out(tx, closures.slots_in(tx, department, shut))
    conflicts.review(tx, Referral.department_id == department.id)


def strays(tx: Transaction, resource: Resource) -> list[Slot]:
    """Its slots to come that are from weekly hours, but that those no longer have as they are."""
    if (hours := timetable.hours_of(tx, resource.id)) is None:
        return []
    own = select(Slot).where(Slot.resource_id == resource.id, Slot.start >= tx.now)
    slots = tx.db.scalars(own.where(Slot.generated, ~Slot.extra)).all()
    days = {resource.department.today(slot.start) for slot in slots}
    wanted = timetable.wanted_on(tx, resource, hours, days)
    kept_for = {slot: terms.visit_type_ids for slot, terms in wanted.items()}
    return [slot for slot in slots if kept_for.get(slot.block) != slot.visit_type_ids]
