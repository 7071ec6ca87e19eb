"""A patient has the same times kept for them each week, or stops having any kept."""

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import PatientPage
from slotcall.app.web.page import on_refusal_show
from slotcall.common.language import later
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.features.calls import answers

router = APIRouter(prefix="/p/{token}/when")


@router.get("")
def ask_when(page: PatientPage) -> Response:
    me = page.me()
    with page.reading() as tx:
        stated = me.availability or availability.suggested(tx, tx.get(Referral, page.referral_id))
    return page.show("when.html", me, stated=stated)


@router.get("/review")
@on_refusal_show(ask_when)
def review_when(page: PatientPage) -> Response:
    stated = page.form.parse(AvailabilityIn)
    with page.reading() as tx:
        availability.require_usable(tx, tx.get(Referral, page.referral_id), stated)
    return page.show("when_review.html", page.me(), stated=stated)


@router.post("")
@on_refusal_show(ask_when)
def confirm_when(page: PatientPage) -> Response:
    with page.writing() as tx:
        availability.state(tx, page.referral_id, page.form.parse(AvailabilityIn))
    return page.redirect(page.home, later("Thank you. We will look for a time for you."))


@router.get("/stop")
def ask_to_stop(page: PatientPage) -> Response:
    return page.show("when_stop.html", page.me())


@router.post("/stop")
def stop(page: PatientPage) -> Response:
    with page.writing() as tx:
        answers.withdraw_all(tx, page.referral_id)
    return page.redirect(page.home, later("We will not book a time without asking you."))
