from datetime import timedelta
from typing import Literal

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse
from sqlalchemy import select
from sqlalchemy.orm import selectinload

from slotcall.app.console.calls import live_pages, summaries
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet, where_given
from slotcall.common.fields import Id, Search
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import chosen_or_first, departments, resource_names
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import narrowed
from slotcall.features.calls import (
    audience,
    closing,
    offers,
    opening,
    queries,
    rounds,
    rules,
    standing,
)
from slotcall.features.calls.models import Answer, Call, CallStatus, Invitation, Outcome, Trigger
from slotcall.features.calls.schemas import CallForm

router = APIRouter(prefix="/calls")

AUDIENCE_TRIED = 200


@router.get("")
def calls(page: ReaderPage, department: Id | None = None, number: PageNumber = 1) -> Response:
    # Named one by one, so that the index passes over the rolling ones, which are many more.
    made = Call.trigger.in_([each for each in Trigger if each is not Trigger.ROLLING])
    found = where_given(select(Call).where(made), (Call.department_id, department))
    with page.reading() as tx:
        return page.render(
            "calls/list.html",
            calls=sheet(tx, found.order_by(Call.id.desc()), number),
            rolling=tx.db.scalars(
                where_given(queries.OPEN_ROLLING, (Call.department_id, department))
            ).all(),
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
        own_rules = rules.of(tx, shown.id)
        today = shown.today(tx.now)
        return page.render(
            "calls/new.html",
            department=shown,
            departments=departments(tx),
            under_way=queries.under_way(tx, shown.id),
            blocks=blocks,
            names=resource_names(tx, shown),
            rules=own_rules,
            audience=audience.of(tx, shown, own_rules, blocks, most=AUDIENCE_TRIED),
            closes_at=opening.suggested_close(tx, shown, blocks, own_rules).astimezone(shown.zone),
            first_day=today,
            last_day=today + opening.USUAL_OFFER - timedelta(days=1),
        )


@router.post("/new")
@on_refusal_show(new_call)
def open_call(page: SchedulerPage, department: Id) -> Response:
    with page.writing() as tx:
        shown, lead = tx.get(Department, department), rules.of(tx, department).humane_lead
        details = page.form.parse(CallForm).for_department(shown, lead)
        call = opening.open_call(tx, details)
    return page.redirect(f"/calls/{call.id}", "The offer is open.")


@router.get("/{call_id}")
def one_call(
    page: ReaderPage,
    call_id: PathId,
    q: Search = "",
    show: Literal["answers", "phone"] | None = None,
    number: PageNumber = 1,
) -> Response:
    with page.reading() as tx:
        call = tx.get(Call, call_id)
        if call.is_rolling and call.status is CallStatus.OPEN:
            return page.redirect(live_pages.url(call.department_id))
        applied, own_rules = queries.round_of(tx, call), rules.of(tx, call.department_id)
        invited = queries.invitations(call.id).join(Referral)
        outcomes = queries.outcomes(call.id).join(Outcome.referral)
        context = {
            "call": call,
            "round": applied,
            "summary": summaries.of_round(tx, call) if applied else None,
            "show": show,
            "replayable": tx.count(queries.replayable(call.id)),
            "needs_approval": own_rules.needs_approval,
            "rolls": own_rules.rolling,
            "standing": tx.count(standing.referrals(tx, call.department)),
            "counts": queries.answer_counts(tx, call),
            "without_email": tx.count(queries.unreached(call.id)),
            "placed": tx.count(outcomes.where(Outcome.to_start.is_not(None))),
            "offered": offers.as_opened(tx, call),
            "vacated": queries.vacated_blocks(tx, call),
            "under_way": queries.under_way(tx, call.department_id),
            "names": resource_names(tx, call.department),
        }
        if applied and not show:
            by_time = (Outcome.to_start.asc().nulls_last(), Referral.priority.desc(), Outcome.id)
            listed = sheet(tx, narrowed(tx, outcomes, q).order_by(*by_time), number)
            chains = queries.chains(tx, listed.rows)
            return page.render("calls/outcomes.html", outcomes=listed, chains=chains, **context)
        if show == "phone":
            unanswered_first = (
                Invitation.answer != Answer.NONE,
                Referral.priority.desc(),
                Invitation.id,
            )
            to_ring = narrowed(tx, queries.unreached(call.id).join(Referral), q).order_by(
                *unanswered_first
            )
            return page.render(
                "calls/phone.html", invitations=sheet(tx, to_ring, number), **context
            )
        bids_first = (Invitation.answer != Answer.BID, Invitation.answer == Answer.NONE)
        by_need = (*bids_first, Referral.priority.desc(), Invitation.id)
        # Joined eagerly, every patient would be read before the page is cut.
        invited = invited.options(selectinload(Invitation.referral))
        invitations = sheet(tx, narrowed(tx, invited, q).order_by(*by_need), number)
        return page.render("calls/answers.html", invitations=invitations, **context)


@router.get("/{call_id}/input")
def round_input(page: ReaderPage, call_id: PathId) -> Response:
    saved_as = {"Content-Disposition": f'attachment; filename="call-{call_id}.json"'}
    with page.reading() as tx:
        return JSONResponse(rounds.input_of(tx, call_id), headers=saved_as)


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
    return page.redirect(f"/calls/{call_id}", "The offer is cancelled.")


@router.post("/{call_id}/next")
@on_refusal_show(one_call)
def open_next_call(page: SchedulerPage, call_id: PathId) -> Response:
    with page.writing() as tx:
        call = opening.open_next(tx, call_id)
    return page.redirect(f"/calls/{call.id}", "The next offer is open.")
