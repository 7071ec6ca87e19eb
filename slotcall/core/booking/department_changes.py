"""Changes to a department or a resource that must agree with its calendar."""

from sqlalchemy import delete, select

from slotcall.core.audit import log
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.records import InUse, NameTaken, locked_resource
from slotcall.core.departments.schemas import DepartmentChange
from slotcall.core.store.service import Transaction, apply_change


def change_department(tx: Transaction, department_id: int, details: DepartmentChange) -> Department:
    department = tx.locked(Department, department_id)
    if changed := apply_change(department, details):
        tx.flush(on_clash=NameTaken("department", department.name))
        slots = select(Slot.id).join(Resource).where(Resource.department_id == department.id)
        if "slot_minutes" in changed and tx.db.scalar(slots.limit(1)):
            raise InUse("The slot length cannot change once there are slots.", field="slot_minutes")
        held = slots.where(Slot.appointment_id.is_not(None), Slot.end > tx.now)
        if "timezone" in changed and tx.db.scalar(held.limit(1)):
            raise InUse(
                "The time zone cannot change while appointments are coming up: "
                "those patients have been told a local time.",
                field="timezone",
            )
        log.record(tx, "department.changed", department.id, **changed)
    return department


def remove_resource(tx: Transaction, resource_id: int) -> None:
    """Remove a resource that was never used, with its free slots."""
    resource = locked_resource(tx, resource_id)
    log.record(tx, "resource.removed", resource.id, name=resource.name)
    tx.db.execute(delete(Slot).where(Slot.resource_id == resource.id))
    tx.db.delete(resource)
    tx.flush(on_clash=InUse("A resource that has had appointments or calls cannot be removed."))
