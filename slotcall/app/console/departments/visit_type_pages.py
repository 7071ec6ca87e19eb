from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, StaffPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.app.web.templating import counted
from slotcall.core.booking import visit_type_changes
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, VisitType
from slotcall.core.departments.schemas import VisitTypeChange, VisitTypeIn
from slotcall.core.store.service import Transaction

router = APIRouter()


@router.get("/departments/{department_id}/visit-types/new")
def new_visit_type(page: AdminPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        return _form(page, tx, department_id, None)


@router.post("/departments/{department_id}/visit-types/new")
@on_refusal_show(new_visit_type)
def add_visit_type(page: AdminPage, department_id: PathId) -> Response:
    details = page.form.parse(VisitTypeIn, department_id=department_id, active=True)
    with page.writing() as tx:
        visit_types.add(tx, details)
    return page.redirect(f"/departments/{department_id}", "The visit type is added.")


@router.get("/visit-types/{visit_type_id}/edit")
def edit_visit_type(page: AdminPage, visit_type_id: PathId, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        visit_type = tx.get(VisitType, visit_type_id)
        too_short = sheet(tx, visit_type_changes.too_short(tx, visit_type), number)
        return _form(page, tx, visit_type.department_id, visit_type, too_short=too_short)


@router.post("/visit-types/{visit_type_id}/edit")
@on_refusal_show(edit_visit_type)
def change_visit_type(page: AdminPage, visit_type_id: PathId) -> Response:
    with page.writing() as tx:
        details = page.form.changes(VisitTypeChange)
        visit_type, conflicts = visit_type_changes.change(tx, visit_type_id, details)
        url, notice = f"/departments/{visit_type.department_id}", "The visit type is saved."
        short = visit_type_changes.too_short(tx, visit_type)
        if "minutes" in details.model_fields_set and (count := tx.count(short)):
            url = f"/visit-types/{visit_type.id}/edit"
            notice += f" Its page lists {counted(count, 'booked visit')} with less time than that."
        return page.saved(url, notice, conflicts)


@router.post("/visit-types/{visit_type_id}/remove")
@on_refusal_show(edit_visit_type)
def remove_visit_type(page: AdminPage, visit_type_id: PathId) -> Response:
    with page.writing() as tx:
        visit_type = visit_type_changes.remove(tx, visit_type_id)
    return page.redirect(f"/departments/{visit_type.department_id}", "The visit type is removed.")


def _form(
    page: StaffPage,
    tx: Transaction,
    department_id: int,
    visit_type: VisitType | None,
    **more: object,
) -> Response:
    department = tx.get(Department, department_id)
    return page.render(
        "departments/visit_type.html",
        department=department,
        visit_type=visit_type,
        resources=records.to_choose_from(
            records.resources_of(tx, department), visit_type.resource_ids if visit_type else []
        ),
        **more,
    )
