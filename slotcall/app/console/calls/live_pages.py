"""A rolling department's live page, and its list of patients to phone."""

from fastapi import APIRouter, Response

from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.errors import validated
from slotcall.common.fields import Id, Input, Search
from slotcall.core.departments.records import chosen_or_first, departments, resource_names
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import narrowed
from slotcall.features.calls import live, phoning, queries, rolling, rules
from slotcall.features.calls.models import Invitation
from slotcall.features.overview.summary import WORKER_SILENCE
from slotcall.features.sending import untold

router = APIRouter(prefix="/calls/live")


class _Row(Input):
    row: Id


def url(department_id: int) -> str:
    return f"/calls/live?department={department_id}"


@router.get("")
def live_page(page: ReaderPage, department: Id | None = None) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        return page.render(
            "calls/live.html",
            department=shown,
            departments=departments(tx),
            names=resource_names(tx, shown),
            rules=rules.of(tx, shown.id),
            live=live.of(tx, shown),
            to_tell=tx.count(untold.listed(tx).filter_by(department_id=shown.id)),
            overdue=WORKER_SILENCE,
        )


@router.get("/asked")
def all_asked(
    page: ReaderPage, department: Id | None = None, q: Search = "", number: PageNumber = 1
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        asked = queries.asked_by_rolling_calls(shown.id)
        found = narrowed(tx, asked.join(Referral, Referral.id == Invitation.referral_id), q)
        return page.render("calls/asked.html", department=shown, asked=sheet(tx, found, number))


@router.post("/round")
@on_refusal_show(live_page)
def hold_round(page: SchedulerPage, department: Id) -> Response:
    with page.writing() as tx:
        rolling.hold_round(tx, department)
    return page.redirect(url(department))


@router.post("/no-reply")
@on_refusal_show(live_page)
def note_no_reply(page: SchedulerPage, department: Id) -> Response:
    with page.writing() as tx:
        phoning.note_no_reply(tx, validated(_Row, row=page.form.text("row")).row)
    return page.redirect(url(department), "Noted that they did not reply.")
