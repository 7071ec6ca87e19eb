"""Departments and resources. Changes that touch the calendar are in `booking`."""

from collections.abc import Collection, Iterable
from typing import TypeVar

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.departments.models import Department, Resource, Surgeon, VisitType
from slotcall.core.departments.schemas import DepartmentIn, ResourceIn
from slotcall.core.store.service import Transaction

Retirable = TypeVar("Retirable", Resource, Surgeon, VisitType)

_BY_NAME = select(Department).order_by(Department.name)


class NameTaken(Conflict):
    def __init__(self, noun: str, name: str, field: str = "name") -> None:
        super().__init__(f"There is already a {noun} named {name}.", field=field)


class InUse(Conflict):
    pass


class Retired(Conflict):
    pass


def departments(tx: Transaction) -> list[Department]:
    return list(tx.db.scalars(_BY_NAME))


def chosen_or_first(tx: Transaction, department_id: int | None) -> Department | None:
    if department_id is not None:
        return tx.get(Department, department_id)
    return next(iter(departments(tx)), None)


def resources_of(tx: Transaction, department: Department) -> list[Resource]:
    owned = select(Resource).where(Resource.department_id == department.id)
    return list(tx.db.scalars(owned.order_by(Resource.name)))


def to_choose_from(
    rows: Iterable[Retirable], chosen: Collection[int | None] = ()
) -> list[Retirable]:
    """For a form: those in use, and any that is chosen already, so that saving keeps it."""
    return [each for each in rows if each.active or each.id in chosen]


def resource_names(tx: Transaction, department: Department) -> dict[int, str]:
    return {resource.id: resource.name for resource in resources_of(tx, department)}


def add_department(tx: Transaction, details: DepartmentIn) -> Department:
    department = Department(**details.model_dump())
    require_a_master(tx, department)
    tx.db.add(department)
    tx.flush(on_clash=NameTaken("department", details.name))
    log.record(tx, "department.added", department.id, **details.model_dump())
    return department


def require_a_master(tx: Transaction, department: Department) -> None:
    if department.writes_back and not tx.settings.mllp_send:
        raise Invalid(
            "There is nowhere to send changes. Ask IT to set SLOTCALL_MLLP_SEND.",
            field="writes_back",
        )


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


def require_own(
    tx: Transaction, department: Department, resource_ids: Iterable[int], field: str
) -> None:
    for resource_id in resource_ids:
        resource = tx.db.get(Resource, resource_id)
        if resource is None or resource.department_id != department.id:
            raise Invalid(f"{department.name} has no resource with id {resource_id}.", field=field)


def require_active(retirable: Resource | Surgeon, field: str) -> None:
    if not retirable.active:
        raise Retired(f"{retirable.name} is retired.", field=field)


def locked_resource(tx: Transaction, resource_id: int) -> Resource:
    """Load a resource under its department's lock, which guards the whole calendar."""
    tx.lock(Department, [tx.get(Resource, resource_id).department_id])
    return tx.get(Resource, resource_id, fresh=True)
