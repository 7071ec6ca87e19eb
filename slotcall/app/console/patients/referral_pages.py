from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.common.errors import validated
from slotcall.core.booking import referral_changes
from slotcall.core.booking.appointments import rest_of_combination
from slotcall.core.changes import outbound
from slotcall.core.departments import groups
from slotcall.core.departments.records import resource_names
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message
from slotcall.core.referrals import availability, links
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.features.calls import queries
from slotcall.features.combinations import requests
from slotcall.features.portal import options
from slotcall.features.sending import untold
from slotcall.features.sending.models import TextReply

router = APIRouter()

RECENT_MESSAGES = 10


@router.get("/referrals/{referral_id}")
def one_referral(page: ReaderPage, referral_id: PathId) -> Response:
    concerning = outbox.concerning(referral_id)
    sent = select(Message).where(concerning).order_by(Message.id.desc())
    replied = select(TextReply).filter_by(referral_id=referral_id).order_by(TextReply.id.desc())
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        kept = availability.kept_bid_of(tx, referral)
        invitation = queries.latest_invitation(tx, referral_id)
        return page.render(
            "patients/referral.html",
            referral=referral,
            names=resource_names(tx, referral.department),
            call=queries.taking_answers(tx, referral.department_id),
            kept=kept,
            kept_times=queries.choices_of(kept) if kept else [],
            stated=availability.of(tx, referral),
            booking_rules=groups.rules_of(tx, referral.department_id),
            search=requests.open_for(tx, referral_id),
            rest=rest_of_combination(tx, referral.appointment) if referral.appointment else [],
            invitation=invitation,
            choices=queries.choices_of(invitation) if invitation else [],
            unsettled=outbound.unsettled(tx, referral_id),
            to_tell=tx.db.scalars(untold.listed(tx).where(concerning)).all(),
            replies=tx.db.scalars(replied.limit(RECENT_MESSAGES)).all(),
            messages=tx.db.scalars(sent.limit(RECENT_MESSAGES)).all(),
        )


@router.post("/referrals/{referral_id}/hold")
@on_refusal_show(one_referral)
def hold_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    on_hold, reason = "end" not in page.form.values, page.form.text("hold_reason") or None
    details = validated(ReferralChange, on_hold=on_hold, hold_reason=reason)
    with page.writing() as tx:
        referral_changes.change(tx, referral_id, details)
    notice = "The referral is on hold." if on_hold else "The hold has ended."
    return page.redirect(f"/referrals/{referral_id}", notice)


@router.post("/referrals/{referral_id}/reinstate")
@on_refusal_show(one_referral)
def reinstate_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        patient = referral_changes.reinstate(tx, referral_id).patient
    notice = f"The patient is back on the waiting list.{page.untold([patient])}"
    return page.redirect(f"/referrals/{referral_id}", notice)


@router.post("/referrals/{referral_id}/withdraw")
@on_refusal_show(one_referral)
def withdraw_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        patient = referral_changes.withdraw(tx, referral_id).patient
    notice = f"The referral is off the waiting list.{page.untold([patient])}"
    return page.redirect(f"/referrals/{referral_id}", notice, about=patient.id)


@router.post("/referrals/{referral_id}/link")
def issue_link(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        link = links.issue_to_staff(tx, referral_id)
        referral = tx.get(Referral, referral_id)
    return page.render("patients/link.html", referral=referral, link=link)


@router.post("/referrals/{referral_id}/link/revoke")
def revoke_links(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        options.revoke_links(tx, referral_id)
    return page.redirect(f"/referrals/{referral_id}", "The patient's links no longer work.")
