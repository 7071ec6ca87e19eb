from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import Admin, PathId, Reader, TellingAdmin
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.departments import records
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.schemas import (
    DepartmentChange,
    DepartmentIn,
    DepartmentOut,
    ResourceChange,
    ResourceIn,
    ResourceOut,
)
from slotcall.core.hours import resource_changes
from slotcall.core.hours.schemas import ResourceChanged
from slotcall.features.lifecycle import department_changes

router = APIRouter(tags=["Departments"])


@router.post("/departments", status_code=201)
def add_department(caller: Admin, body: DepartmentIn) -> DepartmentOut:
    return caller.create(lambda tx: DepartmentOut.model_validate(records.add_department(tx, body)))


@router.get("/departments")
def list_departments(caller: Reader, part: Part) -> Listing[DepartmentOut]:
    with caller.reading() as tx:
        return part.of(tx, select(Department), DepartmentOut)


@router.get("/departments/{department_id}")
def get_department(caller: Reader, department_id: PathId) -> DepartmentOut:
    with caller.reading() as tx:
        return DepartmentOut.model_validate(tx.get(Department, department_id))


@router.patch("/departments/{department_id}")
def change_department(
    caller: TellingAdmin, department_id: PathId, body: DepartmentChange
) -> DepartmentOut:
    with caller.writing() as tx:
        return DepartmentOut.model_validate(
            department_changes.change_department(tx, department_id, body)
        )


@router.delete("/departments/{department_id}", status_code=204)
def remove_department(caller: Admin, department_id: PathId) -> None:
    """Only a department that has no resources, referrals or calls can be removed."""
    with caller.writing() as tx:
        department_changes.remove_department(tx, department_id)


@router.post("/resources", status_code=201)
def add_resource(caller: Admin, body: ResourceIn) -> ResourceOut:
    return caller.create(lambda tx: ResourceOut.model_validate(records.add_resource(tx, body)))


@router.get("/resources")
def list_resources(
    caller: Reader, part: Part, department_id: Id | None = None
) -> Listing[ResourceOut]:
    query = where_given(select(Resource), (Resource.department_id, department_id))
    with caller.reading() as tx:
        return part.of(tx, query, ResourceOut)


@router.get("/resources/{resource_id}")
def get_resource(caller: Reader, resource_id: PathId) -> ResourceOut:
    with caller.reading() as tx:
        return ResourceOut.model_validate(tx.get(Resource, resource_id))


@router.patch("/resources/{resource_id}", name="rename_resource")
def change_resource(
    caller: TellingAdmin, resource_id: PathId, body: ResourceChange
) -> ResourceChanged:
    """With `active` false, it is retired: it has no time on offer, and its history stays."""
    with caller.writing() as tx:
        changed = resource_changes.change(tx, resource_id, body)
        own = dict(ResourceOut.model_validate(changed.resource))
        return ResourceChanged.model_validate(own | changed._asdict())


@router.delete("/resources/{resource_id}", status_code=204)
def remove_resource(caller: Admin, resource_id: PathId) -> None:
    """Only a resource that has had no appointments or calls can be removed."""
    with caller.writing() as tx:
        resource_changes.remove(tx, resource_id)
