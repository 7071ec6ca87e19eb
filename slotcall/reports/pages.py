from fastapi import APIRouter, Response

from slotcall.departments.records import chosen_or_first, departments
from slotcall.errors import Invalid
from slotcall.fields import Day, Id
from slotcall.reports import calls, period
from slotcall.web.page import ReaderPage
from slotcall.web.problems import status_of

router = APIRouter(prefix="/reports")


@router.get("")
def call_report(
    page: ReaderPage,
    department: Id | None = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        try:
            days = period.days(tx, shown, first_day, last_day)
        except Invalid as refusal:
            page.form.faults, page.status = refusal.faults, status_of(refusal)
            days = period.days(tx, shown, None, None)
        return page.render(
            "reports/calls.html",
            department=shown,
            departments=departments(tx),
            days=days,
            report=calls.report(tx, days),
        )
