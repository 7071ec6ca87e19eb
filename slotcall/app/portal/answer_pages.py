"""Answering a call: choose, rank, review, confirm. Only confirming changes anything."""

from typing import Any

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import InTurn, PatientPage, home
from slotcall.app.web.page import on_refusal_show
from slotcall.app.web.problems import status_of
from slotcall.common.errors import Fault
from slotcall.common.language import later
from slotcall.features.calls import answers, picks
from slotcall.features.calls.models import CallStatus
from slotcall.features.calls.schemas import Choice
from slotcall.features.portal.schemas import Me

router = APIRouter(prefix="/p/{token}", route_class=InTurn)


@router.get("/choose")
def choose(page: PatientPage) -> Response:
    me = page.me()
    saved = (me.call.choices if me.call else []) or (me.kept.choices if me.kept else [])
    came_back = "time" in page.form.values or page.form.faults
    chosen = page.form.texts("time") if came_back else [picks.encode(choice) for choice in saved]
    free, others = picks.to_show(me.call.times, me.call.other_times, saved) if me.call else ([], [])
    zone = me.department.zone
    days, weeks = picks.by_day(free, zone), picks.by_week(others, zone)

    def as_ticked(windows: list[Choice]) -> tuple[object, ...]:
        return tuple(
            (w.start, w.end, w.resource_id, bool(chosen) and picks.encode(w) in chosen)
            for w in windows
        )

    shown = {"days": days, "weeks": weeks, "chosen": chosen, "as_ticked": as_ticked}
    return _step(page, "choose.html", me, **shown)


@router.get("/order")
@on_refusal_show(choose)
def order(page: PatientPage) -> Response:
    me = page.me(near=(choices := _picked(page)))
    if me.call and me.call.rolling:  # Its rounds give the soonest time, whatever the order.
        return _step(page, "review.html", me, choices=picks.in_time_order(choices))
    if len(choices) == 1:
        return _step(page, "review.html", me, choices=choices)
    just_moved = None
    for direction, step in (("up", -1), ("down", 1)):
        for just_moved in picks.decode(page.form.texts(direction)):
            choices = picks.moved(choices, just_moved, step)
    return _step(page, "order.html", me, choices=choices, just_moved=just_moved)


@router.get("/review")
@on_refusal_show(choose)
def review(page: PatientPage) -> Response:
    choices = _picked(page)
    return _step(page, "review.html", page.me(near=choices), choices=choices)


@router.post("/confirm")
@on_refusal_show(choose)
def confirm(page: PatientPage) -> Response:
    try:
        details = picks.as_bid(_picked(page), page.form.texts("keep"))
        with page.writing() as tx:
            answers.bid(tx, page.referral_id, details, page.form.text("call"))
    except picks.KeepingUnclear as refusal:
        page.form.faults, page.status = refusal.faults, status_of(refusal)
        return review(page=page)
    except answers.ChoiceDoesNotFit:
        message = later("One of the times you chose can no longer be used. Please choose again.")
        raise answers.ChoiceDoesNotFit(message, field="time") from None
    return page.redirect(page.home)


@router.get("/decline")
def ask_to_decline(page: PatientPage) -> Response:
    return _step(page, "decline.html", page.me())


@router.post("/decline")
@on_refusal_show(home)
def decline(page: PatientPage) -> Response:
    with page.writing() as tx:
        answers.decline(tx, page.referral_id, page.form.text("call"))
    return page.redirect(page.home)


@router.get("/withdraw")
def ask_to_withdraw(page: PatientPage) -> Response:
    return _step(page, "withdraw.html", page.me())


@router.post("/withdraw")
@on_refusal_show(home)
def withdraw(page: PatientPage) -> Response:
    with page.writing() as tx:
        answers.withdraw(tx, page.referral_id, page.form.text("call"))
    return page.redirect(page.home)


@router.get("/confirm")
def start_again(page: PatientPage) -> Response:
    """A phone that restores its tab may ask for this without the form."""
    return page.redirect(page.home)


def _picked(page: PatientPage) -> list[Choice]:
    earlier_order = picks.decode(page.form.texts("order"))
    return picks.ranked(picks.decode(page.form.texts("time")), earlier_order)


def _step(page: PatientPage, template: str, me: Me, **context: Any) -> Response:
    """Show a step of answering, unless the call closed on the way."""
    if me.call is not None and me.call.status is CallStatus.OPEN:
        return page.show(template, me, **context)
    has_closed = me.call is not None and not me.call.rolling
    cause = answers.TOO_LATE if has_closed else answers.NO_TIMES
    page.form.faults, page.status = [Fault(None, cause)], 409
    return home(page)
