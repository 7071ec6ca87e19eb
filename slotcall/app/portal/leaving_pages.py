"""A patient confirms, cancels or leaves the waiting list. The last two ask first."""

from fastapi import APIRouter, Response

from slotcall.app.portal.pages import UNCONFIRMED, PatientPage, home
from slotcall.app.web.page import on_refusal_show
from slotcall.common.errors import Invalid
from slotcall.common.fields import Id
from slotcall.common.language import later
from slotcall.core.booking.schemas import CancellationIn
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.features.portal import leaving, options, view

router = APIRouter(prefix="/p/{token}")


@router.post("/coming")
@on_refusal_show(home)
def confirm(page: PatientPage) -> Response:
    with page.writing() as tx:
        leaving.confirm(tx, page.referral_id, page.form.text("seen"))
    return page.redirect(page.home, later("Thank you."))


@router.get("/cancel")
def ask_to_cancel(page: PatientPage, visit: Id | None = None) -> Response:
    with page.reading() as tx:
        me = view.of(tx, options.own_or_other(tx, page.referral_id, visit))
    return page.show("cancel.html", me, visit=visit) if me.appointment else home(page)


@router.post("/cancel")
@on_refusal_show(ask_to_cancel)
def cancel(page: PatientPage, visit: Id | None = None) -> Response:
    if not page.form.text("withdraw_referral"):
        raise Invalid(later("Tell us whether you still need the visit."), field="withdraw_referral")
    with page.writing() as tx:
        details = page.form.parse(CancellationIn)
        referral_id = options.own_or_other(tx, page.referral_id, visit)
        leaving.cancel(tx, referral_id, details, page.form.text("seen"))
        is_awaited = tx.get(Referral, referral_id).awaits_master
    done = later("Your appointment is cancelled. Thank you for telling us.")
    return page.redirect(page.home, UNCONFIRMED if is_awaited else done)


@router.get("/leave")
def ask_to_leave(page: PatientPage) -> Response:
    me = page.me()
    return page.show("leave.html", me) if me.status is ReferralStatus.WAITING else home(page)


@router.post("/leave")
@on_refusal_show(home)
def leave(page: PatientPage) -> Response:
    with page.writing() as tx:
        leaving.leave_waiting_list(tx, page.referral_id)
    return page.redirect(page.home, later("You have left the waiting list."))
