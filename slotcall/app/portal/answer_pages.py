"""Answering a call: choose, rank, review, confirm. Only confirming changes anything."""

from datetime import date
from itertools import groupby
from typing import Any

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import PatientPage, home
from slotcall.app.web.page import on_refusal_show
from slotcall.app.web.turns import IN_TURN
from slotcall.common.errors import Fault, validated
from slotcall.common.language import later
from slotcall.features.calls import answers, picks
from slotcall.features.calls.models import CallStatus
from slotcall.features.calls.schemas import BidIn, Choice
from slotcall.features.portal.schemas import Me

router = APIRouter(prefix="/p/{token}", dependencies=[IN_TURN])


@router.get("/choose")
def choose(page: PatientPage) -> Response:
    me = page.me()
    saved = me.call.choices if me.call else []
    came_back = "time" in page.form.values or page.form.faults
    chosen = page.form.texts("time") if came_back else [picks.encode(choice) for choice in saved]
    free, others = picks.to_show(me.call.times, me.call.other_times, saved) if me.call else ([], [])

    def by_day(times: list[Choice]) -> list[tuple[date, list[Choice]]]:
        days = groupby(times, key=lambda time: time.start.astimezone(me.department.zone).date())
        return [(day, list(windows)) for day, windows in days]

    context = {"days": by_day(free), "other_days": by_day(others), "chosen": chosen}
    hopes = any(picks.encode(time) in chosen for time in others)
    return _step(page, "choose.html", me, **context, hopes=hopes)


@router.get("/order")
@on_refusal_show(choose)
def order(page: PatientPage) -> Response:
    choices = _picked(page)
    if len(choices) == 1:
        return _step(page, "review.html", page.me(), choices=choices)
    just_moved = None
    for direction, step in (("up", -1), ("down", 1)):
        for just_moved in picks.decode(page.form.texts(direction)):
            choices = picks.moved(choices, just_moved, step)
    return _step(page, "order.html", page.me(), choices=choices, just_moved=just_moved)


@router.get("/review")
@on_refusal_show(choose)
def review(page: PatientPage) -> Response:
    return _step(page, "review.html", page.me(), choices=_picked(page))


@router.post("/confirm")
@on_refusal_show(choose)
def confirm(page: PatientPage) -> Response:
    try:
        with page.writing() as tx:
            details = validated(BidIn, choices=_picked(page))
            answers.bid(tx, page.referral_id, details, page.form.text("call"))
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
    page.form.faults, page.status = [Fault(None, answers.TOO_LATE)], 409
    return home(page)
