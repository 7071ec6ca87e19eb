"""A department's patient groups and prices."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, on_refusal_show
from slotcall.common.errors import validated
from slotcall.core.booking import group_changes
from slotcall.core.departments import groups
from slotcall.core.departments.group_schemas import BookingRulesChange
from slotcall.core.departments.models import Department

router = APIRouter(prefix="/departments/{department_id}/booking-rules")


@router.get("")
def edit_booking_rules(page: AdminPage, department_id: PathId) -> Response:
    with page.reading() as tx:
        department = tx.get(Department, department_id)
        own_rules = groups.rules_of(tx, department.id)
        return page.render(
            "departments/groups.html",
            department=department,
            rules=own_rules,
            groups=[dict(group, renamed_from=group.name) for group in own_rules.groups],
            longest_day=max(group_changes.slots_by_day(tx, department).values(), default=0),
        )


@router.post("")
@on_refusal_show(edit_booking_rules)
def change_booking_rules(page: AdminPage, department_id: PathId) -> Response:
    prices = page.form.changes(BookingRulesChange).model_dump(exclude_unset=True)
    details = validated(BookingRulesChange, groups=page.form.rows("groups"), **prices)
    with page.writing() as tx:
        group_changes.change(tx, department_id, details)
    return page.redirect(f"/departments/{department_id}", "The groups are saved.")
