"""A patient sees options, checks one, and books it."""

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import UNCONFIRMED, PatientPage, home
from slotcall.app.web.page import on_refusal_show
from slotcall.common.errors import Conflict
from slotcall.common.language import later
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.portal import options
from slotcall.features.portal.schemas import MyOptionIn

router = APIRouter(prefix="/p/{token}/options")


@router.get("")
def see_options(page: PatientPage, gone: bool = False) -> Response:
    me = page.me()
    if me.offer is None or me.offer.state == "new":
        return home(page)
    return page.show("options.html", me, gone=gone)


@router.post("")
@on_refusal_show(home)
def search(page: PatientPage) -> Response:
    options.search(page.service, page.actor, page.referral_id)
    return page.redirect(f"{page.home}/options")


@router.get("/review")
@on_refusal_show(see_options)
def review_option(page: PatientPage) -> Response:
    me, chosen = page.me(), page.form.parse(MyOptionIn)
    shown = me.offer.options if me.offer and me.offer.request_id == chosen.request_id else []
    if chosen.option > len(shown):
        return see_options(page, gone=True)
    return page.show("option_review.html", me, option=shown[chosen.option - 1])


@router.post("/book")
@on_refusal_show(see_options)
def book_option(page: PatientPage) -> Response:
    try:
        chosen = page.form.parse(MyOptionIn)
        options.book(page.service, page.actor, page.referral_id, chosen)
    except Conflict:
        return page.redirect(f"{page.home}/options?gone=yes")
    with page.reading() as tx:
        booked = tx.get(BookingRequest, chosen.request_id).referrals
        is_awaited = any(each.awaits_master for each in booked)
    done = later("Thank you. That is now booked.")
    return page.redirect(page.home, UNCONFIRMED if is_awaited else done)
