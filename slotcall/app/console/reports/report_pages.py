from typing import Literal

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.page import ReaderPage
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.app.web.problems import status_of
from slotcall.common.errors import Invalid
from slotcall.common.fields import Day, Id, Search
from slotcall.core.departments.records import chosen_or_first, departments
from slotcall.core.referrals.models import Referral
from slotcall.features.reports import calls, period, service_levels
from slotcall.features.reports.counting import Counts

router = APIRouter(prefix="/reports")

Which = Literal["calls", "service_levels"]
REPORTS = {"calls": calls.report, "service_levels": service_levels.report}


@router.get("")
def one_report(
    page: ReaderPage,
    show: Which = "calls",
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
            report=REPORTS[show](tx, days, Counts()),
        )


@router.get("/patients")
def those_counted(
    page: ReaderPage,
    count: Search = "waiting",
    part: Search | None = None,
    show: Which = "calls",
    department: Id | None = None,
    first_day: Day | None = None,
    last_day: Day | None = None,
    number: PageNumber = 1,
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        days, counts = period.days(tx, shown, first_day, last_day), Counts(count, part)
        REPORTS[show](tx, days, counts)
        in_order = sorted(counts.kept, key=lambda each: (each.at or tx.now, each.referral_id or 0))
        rows = sheet_of(in_order, number)
        theirs = select(Referral).where(Referral.id.in_([each.referral_id for each in rows.rows]))
        referrals = {each.id: each for each in tx.db.scalars(theirs)}
        response = page.render(
            "reports/counted.html",
            department=shown,
            days=days,
            counts=counts,
            show=show,
            rows=rows,
            referrals=referrals,
        )
    page.log_list({each.patient_id for each in referrals.values()})
    return response
