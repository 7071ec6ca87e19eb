"""The patient's pages: choose, rank, review, confirm. Only confirming changes anything."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import FormData

from slotcall.calls import answers, letters, queries
from slotcall.calls.models import CallStatus
from slotcall.calls.schemas import BidIn, Choice
from slotcall.errors import Fault
from slotcall.patients import links
from slotcall.portal import picks, standing
from slotcall.portal.schemas import Me
from slotcall.service import Transaction
from slotcall.web.callers import service_of
from slotcall.web.forms import Posted, checked_form
from slotcall.web.page import Page, on_refusal_show

router = APIRouter(prefix="/p/{token}")


@dataclass
class _PatientPage(Page):
    referral_id: int
    home: str

    def standing(self) -> Me:
        with self.reading() as tx:
            return standing.of(tx, self.referral_id)

    def picked(self) -> list[Choice]:
        order = picks.decode(self.form.texts("order"))
        return picks.ranked(picks.decode(self.form.texts("time")), order)

    @contextmanager
    def answering(self) -> Iterator[Transaction]:
        """A page left open since an earlier call must not answer this one."""
        with self.writing() as tx:
            invitation = queries.latest_invitation(tx, self.referral_id)
            if invitation and self.form.text("call") != str(invitation.call_id):
                raise answers.NoOpenCall("That page was out of date. Please start again.")
            yield tx

    def show(self, template: str, me: Me, **context: Any) -> Response:
        zone = me.department.zone
        return self.render(f"portal/{template}", me=me, zone=zone, encode=picks.encode, **context)

    def show_step(self, template: str, me: Me, **context: Any) -> Response:
        """Show a step of answering, unless the call closed on the way."""
        if me.call is not None and me.call.status is CallStatus.OPEN:
            return self.show(template, me, **context)
        self.form.faults, self.status = [Fault(None, answers.TOO_LATE)], 409
        return home(self)


def _patient_page(request: Request, token: str, posted: Posted) -> _PatientPage:
    service = service_of(request)
    with service.reading() as tx:
        referral_id = links.referral_id_for(tx, token)
    values = posted if request.method == "POST" else FormData([*request.query_params.multi_items()])
    form = checked_form(request, values, token)
    actor = standing.as_actor(referral_id)
    return _PatientPage(service, actor, request, form, referral_id, f"/p/{token}")


PatientPage = Annotated[_PatientPage, Depends(_patient_page)]


@router.api_route("", methods=["GET", "HEAD"])
def home(page: PatientPage) -> Response:
    return page.show("home.html", page.standing(), why_not=letters.WHY_NOT_PLACED)


@router.get("/choose")
def choose(page: PatientPage) -> Response:
    me = page.standing()
    saved = me.call.choices if me.call else []
    came_back = "time" in page.form.values or page.form.faults
    chosen = page.form.texts("time") if came_back else [picks.encode(choice) for choice in saved]
    # A saved choice stays in the list, even if the calendar now cuts its time differently.
    times = sorted({*saved, *(me.call.times if me.call else [])}, key=lambda t: (t.start, t.end))
    by_day = groupby(times, key=lambda time: time.start.astimezone(me.department.zone).date())
    days = [(day, list(windows)) for day, windows in by_day]
    return page.show_step("choose.html", me, days=days, chosen=chosen)


@router.get("/order")
@on_refusal_show(choose)
def order(page: PatientPage) -> Response:
    choices = page.picked()
    if len(choices) == 1:
        return page.show_step("review.html", page.standing(), choices=choices)
    just_moved = None
    for direction, step in (("up", -1), ("down", 1)):
        for just_moved in picks.decode(page.form.texts(direction)):
            choices = picks.moved(choices, just_moved, step)
    return page.show_step("order.html", page.standing(), choices=choices, just_moved=just_moved)


@router.get("/review")
@on_refusal_show(choose)
def review(page: PatientPage) -> Response:
    return page.show_step("review.html", page.standing(), choices=page.picked())


@router.post("/confirm")
@on_refusal_show(choose)
def confirm(page: PatientPage) -> Response:
    try:
        with page.answering() as tx:
            answers.bid(tx, page.referral_id, BidIn(choices=page.picked()))
    except answers.ChoiceDoesNotFit:
        message = "One of the times you chose can no longer be used. Please choose again."
        raise answers.ChoiceDoesNotFit(message, field="time") from None
    return page.redirect(page.home)


@router.get("/decline")
def ask_to_decline(page: PatientPage) -> Response:
    return page.show_step("decline.html", page.standing())


@router.post("/decline")
@on_refusal_show(home)
def decline(page: PatientPage) -> Response:
    with page.answering() as tx:
        answers.decline(tx, page.referral_id)
    return page.redirect(page.home)


@router.get("/withdraw")
def ask_to_withdraw(page: PatientPage) -> Response:
    return page.show_step("withdraw.html", page.standing())


@router.post("/withdraw")
@on_refusal_show(home)
def withdraw(page: PatientPage) -> Response:
    with page.answering() as tx:
        answers.withdraw(tx, page.referral_id)
    return page.redirect(page.home)


@router.get("/confirm")
def start_again(page: PatientPage) -> Response:
    """A phone that restores its tab may ask for this without the form."""
    return page.redirect(page.home)
