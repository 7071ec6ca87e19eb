from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, on_refusal_show
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Input, Line, Priority
from slotcall.core.booking.news import is_elsewhere
from slotcall.core.departments import groups, records, visit_types
from slotcall.core.departments.models import Department
from slotcall.core.departments.schemas import (
    DepartmentChange,
    DepartmentIn,
    ResourceIn,
    zone_names,
)
from slotcall.features.calls import rule_changes, rules
from slotcall.features.calls.rule_schemas import RulesChange
from slotcall.features.lifecycle import department_changes

router = APIRouter()


class _NamedPriority(Input):
    priority: Priority
    name: Line


class _Priorities(Input):
    names: list[_NamedPriority]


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
        if page.form.text("rolling"):
            rule_changes.change(tx, department.id, RulesChange(rolling=True))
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
            visit_types=visit_types.of(tx, department.id),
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
        was = tx.get(Department, department_id).location
        saved = department_changes.change_department(
            tx, department_id, page.form.changes(DepartmentChange)
        )
    notice = "The department is saved."
    if is_elsewhere(was, saved.location) and not page.actor.silent:
        notice += " Every patient who is booked is told of the new place."
    return page.redirect(f"/departments/{department_id}", notice)


@router.post("/departments/{department_id}/remove")
@on_refusal_show(edit_department)
def remove_department(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        department_changes.remove_department(tx, department_id)
    return page.redirect("/departments", "The department is removed.")


@router.post("/departments/{department_id}/resources")
@on_refusal_show(one_department)
def add_resource(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        records.add_resource(tx, page.form.parse(ResourceIn, department_id=department_id))
    return page.redirect(
        f"/departments/{department_id}", "The resource is added. Give it slots next."
    )


@router.get("/departments/{department_id}/priorities")
def edit_priorities(page: AdminPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        department = tx.get(Department, department_id)
    rows = [{"priority": each, "name": name} for each, name in department.priority_names.items()]
    return page.render("departments/priorities.html", department=department, rows=rows)


@router.post("/departments/{department_id}/priorities")
@on_refusal_show(edit_priorities)
def change_priorities(page: AdminPage, department_id: PathId) -> Response:
    rows = page.form.parse(_Priorities, names=page.form.rows("names")).names
    if len(names := {each.priority: each.name for each in rows}) < len(rows):
        raise Invalid("A priority is listed twice.", field="names")
    with page.writing() as tx:
        details = validated(DepartmentChange, priority_names=names)
        department_changes.change_department(tx, department_id, details)
    return page.redirect(f"/departments/{department_id}", "The priorities are saved.")
