from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, on_refusal_show
from slotcall.core.booking import department_changes
from slotcall.core.departments import groups, records
from slotcall.core.departments.models import Department, Resource
from slotcall.core.departments.schemas import (
    DepartmentChange,
    DepartmentIn,
    ResourceChange,
    ResourceIn,
    zone_names,
)
from slotcall.features.calls import rules

router = APIRouter()


@router.get("/departments")
def departments(page: ReaderPage) -> Response:
    with page.reading() as tx:
        return page.render("departments/list.html", departments=records.departments(tx))


@router.get("/departments/new")
def new_department(page: AdminPage) -> Response:
    return page.render("departments/edit.html", department=None, zones=zone_names())


@router.post("/departments/new")
@on_refusal_show(new_department)
def add_department(page: AdminPage) -> Response:
    with page.writing() as tx:
        department = records.add_department(tx, page.form.parse(DepartmentIn))
    return page.redirect(f"/departments/{department.id}", "The department is added.")


@router.get("/departments/{department_id}")
def one_department(page: ReaderPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        department = tx.get(Department, department_id)
        resources = records.resources_of(tx, department)
        return page.render(
            "departments/department.html",
            department=department,
            resources=resources,
            rules=rules.of(tx, department.id),
            booking_rules=groups.rules_of(tx, department.id),
        )


@router.get("/departments/{department_id}/edit")
def edit_department(page: AdminPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        department = tx.get(Department, department_id)
        return page.render("departments/edit.html", department=department, zones=zone_names())


@router.post("/departments/{department_id}/edit")
@on_refusal_show(edit_department)
def change_department(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        department_changes.change_department(tx, department_id, page.form.changes(DepartmentChange))
    return page.redirect(f"/departments/{department_id}", "The department is saved.")


@router.post("/departments/{department_id}/remove")
@on_refusal_show(edit_department)
def remove_department(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        records.remove_department(tx, department_id)
    return page.redirect("/departments", "The department is removed.")


@router.post("/departments/{department_id}/resources")
@on_refusal_show(one_department)
def add_resource(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        records.add_resource(tx, page.form.parse(ResourceIn, department_id=department_id))
    return page.redirect(
        f"/departments/{department_id}", "The resource is added. Give it slots next."
    )


@router.get("/resources/{resource_id}")
def edit_resource(page: AdminPage, resource_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("departments/resource.html", resource=tx.get(Resource, resource_id))


@router.post("/resources/{resource_id}")
@on_refusal_show(edit_resource)
def rename_resource(page: AdminPage, resource_id: PathId) -> Response:
    with page.writing() as tx:
        resource = records.rename_resource(tx, resource_id, page.form.parse(ResourceChange))
    return page.redirect(f"/departments/{resource.department_id}", "The resource is saved.")


@router.post("/resources/{resource_id}/remove")
@on_refusal_show(edit_resource)
def remove_resource(page: AdminPage, resource_id: PathId) -> Response:
    with page.writing() as tx:
        department_id = tx.get(Resource, resource_id).department_id
        department_changes.remove_resource(tx, resource_id)
    return page.redirect(f"/departments/{department_id}", "The resource is removed.")
