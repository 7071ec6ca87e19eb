"""A department's rules for calls."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, on_refusal_show
from slotcall.core.departments.models import Department
from slotcall.features.calls import rule_changes, rules
from slotcall.features.calls.rule_schemas import RulesChange

router = APIRouter(prefix="/departments/{department_id}/call-rules")


@router.get("")
def edit_rules(page: AdminPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        department = tx.get(Department, department_id)
        own_rules = rules.of(tx, department.id)
        return page.render("calls/rules.html", department=department, rules=own_rules)


@router.post("")
@on_refusal_show(edit_rules)
def change_rules(page: AdminPage, department_id: PathId) -> Response:
    with page.writing() as tx:
        rule_changes.change(tx, department_id, page.form.changes(RulesChange))
    return page.redirect(f"/departments/{department_id}", "The rules for offers are saved.")
