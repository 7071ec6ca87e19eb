from typing import Literal

from fastapi import APIRouter, Response

from slotcall.app.web.page import ReaderPage
from slotcall.app.web.problems import status_of
from slotcall.common.errors import Invalid
from slotcall.common.fields import Day, Id
from slotcall.core.departments.records import chosen_or_first, departments
from slotcall.features.reports import calls, period, service_levels

router = APIRouter(prefix="/reports")

REPORTS = {"calls": calls.report, "service_levels": service_levels.report}


@router.get("")
def one_report(
    page: ReaderPage,
    show: Literal["calls", "service_levels"] = "calls",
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
            f"reports/{show}.html",
            show=show,
            department=shown,
            departments=departments(tx),
            days=days,
            report=REPORTS[show](tx, days),
        )
