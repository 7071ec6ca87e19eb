from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Id, Search
from slotcall.core.booking.appointments import rest_of_combination
from slotcall.core.departments import groups
from slotcall.core.departments.records import chosen_or_first, departments
from slotcall.core.messages.models import Message
from slotcall.core.referrals import availability, links
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import narrowed
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.features.calls import answers, queries
from slotcall.features.combinations import requests

router = APIRouter()

RECENT_MESSAGES = 10


@router.get("/waiting-list")
def waiting_list(
    page: ReaderPage, department: Id | None = None, q: Search = "", number: PageNumber = 1
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        found = narrowed(referrals.waiting_list(shown.id), q)
        return page.render(
            "patients/waiting_list.html",
            department=shown,
            departments=departments(tx),
            referrals=sheet(tx, found, number),
        )


@router.get("/referrals/{referral_id}")
def one_referral(page: ReaderPage, referral_id: PathId) -> Response:
    sent = select(Message).where(Message.referral_id == referral_id).order_by(Message.id.desc())
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        invitation = queries.latest_invitation(tx, referral_id)
        return page.render(
            "patients/referral.html",
            referral=referral,
            call=queries.under_way(tx, referral.department_id),
            stated=availability.of(tx, referral),
            booking_rules=groups.rules_of(tx, referral.department_id),
            search=requests.open_for(tx, referral_id),
            rest=rest_of_combination(tx, referral.appointment) if referral.appointment else [],
            invitation=invitation,
            choices=answers.choices_of(invitation) if invitation else [],
            messages=tx.db.scalars(sent.limit(RECENT_MESSAGES)).all(),
        )


@router.get("/referrals/{referral_id}/edit")
def edit_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        return page.render(
            "patients/edit_referral.html",
            patient=referral.patient,
            referral=referral,
            groups=[(name, name) for name in groups.names(tx, referral.department_id)],
        )


@router.post("/referrals/{referral_id}/edit")
@on_refusal_show(edit_referral)
def change_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        referrals.change(tx, referral_id, page.form.changes(ReferralChange))
    return page.redirect(f"/referrals/{referral_id}", "The referral is saved.")


@router.post("/referrals/{referral_id}/withdraw")
@on_refusal_show(one_referral)
def withdraw_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        referrals.withdraw(tx, referral_id)
    return page.redirect(f"/referrals/{referral_id}", "The referral is off the waiting list.")


@router.post("/referrals/{referral_id}/link")
def issue_link(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        link = links.issue_to_staff(tx, referral_id)
        referral = tx.get(Referral, referral_id)
    return page.render("patients/link.html", referral=referral, link=link)


@router.post("/referrals/{referral_id}/link/revoke")
def revoke_links(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        links.revoke(tx, referral_id)
    return page.redirect(f"/referrals/{referral_id}", "The patient's links no longer work.")
