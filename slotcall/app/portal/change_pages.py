"""A patient picks another time, checks it, and takes it."""

from itertools import groupby

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import UNCONFIRMED, PatientPage, home
from slotcall.app.web.page import on_refusal_show
from slotcall.common.language import later
from slotcall.core.referrals.models import Referral
from slotcall.features.portal import changing, view
from slotcall.features.portal.schemas import MyMoveIn

router = APIRouter(prefix="/p/{token}/change")


@router.get("")
def see_times(page: PatientPage) -> Response:
    with page.reading() as tx:
        me, referral = view.of(tx, page.referral_id), tx.get(Referral, page.referral_id)
        times = changing.times(tx, referral) if me.may_change else None
    if times is None:
        return home(page)
    days = groupby(times, key=lambda each: referral.department.today(each.start))
    return page.show("change.html", me, days={day: list(own) for day, own in days})


@router.get("/review")
@on_refusal_show(see_times)
def review_time(page: PatientPage) -> Response:
    start = page.form.parse(MyMoveIn).start
    with page.reading() as tx:
        me, referral = view.of(tx, page.referral_id), tx.get(Referral, page.referral_id)
        if start not in (each.start for each in changing.times(tx, referral)):
            raise changing.TimeNotAvailable
    return page.show("change_review.html", me, start=start)


@router.post("")
@on_refusal_show(see_times)
def change_time(page: PatientPage) -> Response:
    start = page.form.parse(MyMoveIn).start
    with page.writing() as tx:
        changing.move(tx, page.referral_id, start, page.form.text("seen"))
        is_awaited = tx.get(Referral, page.referral_id).awaits_master
    done = later("Your appointment has moved. Your old time is now free for someone else.")
    return page.redirect(page.home, UNCONFIRMED if is_awaited else done)
