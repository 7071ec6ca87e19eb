from datetime import timedelta

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.calls import closing, offers, opening, queries
from slotcall.calls.models import Answer, Call, Invitation, Outcome
from slotcall.calls.schemas import CallForm
from slotcall.departments.models import Department
from slotcall.departments.records import chosen_or_first, departments, resources_of
from slotcall.fields import Id, Search
from slotcall.patients.models import Patient, Referral
from slotcall.patients.records import matching
from slotcall.web.callers import PathId
from slotcall.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.web.paging import PageNumber, sheet, where_given

router = APIRouter(prefix="/calls")


@router.get("")
def calls(page: ReaderPage, department: Id | None = None, number: PageNumber = 1) -> Response:
    found = where_given(select(Call), (Call.department_id, department)).order_by(Call.id.desc())
    with page.reading() as tx:
        return page.render(
            "calls/list.html",
            calls=sheet(tx, found, number),
            departments=departments(tx),
            department=tx.get(Department, department) if department else None,
        )


@router.get("/new")
def new_call(page: SchedulerPage, department: Id | None = None) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        blocks = opening.usual_offer(tx, shown)
        today = shown.today(tx.now)
        return page.render(
            "calls/new.html",
            department=shown,
            departments=departments(tx),
            under_way=queries.under_way(tx, shown.id),
            blocks=blocks,
            names={resource.id: resource.name for resource in resources_of(tx, shown)},
            could_use=len(opening.eligible(tx, shown, blocks)),
            closes_at=opening.suggested_close(tx.now, blocks).astimezone(shown.zone),
            first_day=today,
            last_day=today + opening.USUAL_OFFER - timedelta(days=1),
        )


@router.post("/new")
@on_refusal_show(new_call)
def open_call(page: SchedulerPage, department: Id) -> Response:
    with page.writing() as tx:
        details = page.form.parse(CallForm).for_department(tx.get(Department, department))
        call = opening.open_call(tx, details)
    return page.redirect(f"/calls/{call.id}", "The call is open.")


@router.get("/{call_id}")
def one_call(
    page: ReaderPage, call_id: PathId, q: Search = "", answers: bool = False, number: PageNumber = 1
) -> Response:
    with page.reading() as tx:
        call = tx.get(Call, call_id)
        applied = queries.round_of(tx, call)
        invited = queries.invitations(call.id).join(Referral).join(Patient)
        outcomes = queries.outcomes(call.id).join(Outcome.referral).join(Patient)
        context = {
            "call": call,
            "round": applied,
            "round_failed": closing.round_failed(call),
            "counts": queries.answer_counts(tx, call),
            "without_email": tx.count(invited.where(Patient.email.is_(None))),
            "placed": tx.count(outcomes.where(Outcome.to_start.is_not(None))),
            "offered": offers.as_opened(tx, call),
            "vacated": queries.vacated_blocks(tx, call),
            "under_way": queries.under_way(tx, call.department_id),
            "names": {each.id: each.name for each in resources_of(tx, call.department)},
        }
        if applied and not answers:
            by_time = (Outcome.to_start.asc().nulls_last(), Referral.priority.desc(), Outcome.id)
            listed = sheet(tx, outcomes.where(matching(q)).order_by(*by_time), number)
            return page.render("calls/outcomes.html", outcomes=listed, **context)
        bids_first = (Invitation.answer != Answer.BID, Invitation.answer == Answer.NONE)
        by_need = (*bids_first, Referral.priority.desc(), Invitation.id)
        invitations = sheet(tx, invited.where(matching(q)).order_by(*by_need), number)
        return page.render("calls/answers.html", invitations=invitations, **context)


@router.post("/{call_id}/close")
@on_refusal_show(one_call)
def close_call(page: SchedulerPage, call_id: PathId) -> Response:
    with page.writing() as tx:
        closing.close(tx, call_id)
    return page.redirect(f"/calls/{call_id}")


@router.post("/{call_id}/cancel")
@on_refusal_show(one_call)
def cancel_call(page: SchedulerPage, call_id: PathId) -> Response:
    with page.writing() as tx:
        closing.cancel(tx, call_id)
    return page.redirect(f"/calls/{call_id}", "The call is cancelled.")


@router.post("/{call_id}/next")
@on_refusal_show(one_call)
def open_next_call(page: SchedulerPage, call_id: PathId) -> Response:
    with page.writing() as tx:
        call = opening.open_next(tx, call_id)
    return page.redirect(f"/calls/{call.id}", "The next call is open.")
