"""Add, change and remove departments and resources."""

from sqlalchemy import delete, select

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.schemas import (
    DepartmentChange,
    DepartmentIn,
    ResourceChange,
    ResourceIn,
)
from slotcall.core.store.service import Transaction, apply_change


class NameTaken(Conflict):
    def __init__(self, noun: str, name: str, field: str = "name") -> None:
        super().__init__(f"There is already a {noun} named {name}.", field=field)


class InUse(Conflict):
    pass


def departments(tx: Transaction) -> list[Department]:
    return list(tx.db.scalars(select(Department).order_by(Department.name)))


def chosen_or_first(tx: Transaction, department_id: int | None) -> Department | None:
    if department_id is not None:
        return tx.get(Department, department_id)
    return next(iter(departments(tx)), None)


def resources_of(tx: Transaction, department: Department) -> list[Resource]:
    owned = select(Resource).where(Resource.department_id == department.id)
    return list(tx.db.scalars(owned.order_by(Resource.name)))


def resource_names(tx: Transaction, department: Department) -> dict[int, str]:
    return {resource.id: resource.name for resource in resources_of(tx, department)}


def add_department(tx: Transaction, details: DepartmentIn) -> Department:
    department = Department(**details.model_dump())
    tx.db.add(department)
    tx.flush(on_clash=NameTaken("department", details.name))
    log.record(tx, "department.added", department.id, **details.model_dump())
    return department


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


def remove_department(tx: Transaction, department_id: int) -> None:
    department = tx.locked(Department, department_id)
    log.record(tx, "department.removed", department.id, name=department.name)
    tx.db.delete(department)
    tx.flush(on_clash=InUse("A department that is in use cannot be removed."))


def add_resource(tx: Transaction, details: ResourceIn) -> Resource:
    resource = Resource(department=tx.locked(Department, details.department_id), name=details.name)
    tx.db.add(resource)
    tx.flush(on_clash=NameTaken("resource", details.name))
    log.record(tx, "resource.added", resource.id, **details.model_dump())
    return resource


def rename_resource(tx: Transaction, resource_id: int, details: ResourceChange) -> Resource:
    resource = locked_resource(tx, resource_id)
    if changed := apply_change(resource, details):
        tx.flush(on_clash=NameTaken("resource", details.name))
        log.record(tx, "resource.changed", resource.id, **changed)
    return resource


def remove_resource(tx: Transaction, resource_id: int) -> None:
    """Remove a resource that was never used, with its free slots."""
    resource = locked_resource(tx, resource_id)
    log.record(tx, "resource.removed", resource.id, name=resource.name)
    tx.db.execute(delete(Slot).where(Slot.resource_id == resource.id))
    tx.db.delete(resource)
    tx.flush(on_clash=InUse("A resource that has had appointments or calls cannot be removed."))


def locked_resource(tx: Transaction, resource_id: int) -> Resource:
    """Load a resource under its department's lock, which guards the whole calendar."""
    tx.lock(Department, [tx.get(Resource, resource_id).department_id])
    return tx.get(Resource, resource_id, fresh=True)
