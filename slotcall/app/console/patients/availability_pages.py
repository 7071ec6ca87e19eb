"""Staff take a patient's standing availability over the phone."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import AvailabilityIn
from slotcall.features.calls import answers

router = APIRouter(prefix="/referrals/{referral_id}/availability")


@router.get("")
def availability_form(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        stated = availability.of(tx, referral) or availability.suggested(tx, referral)
        return page.render("patients/availability.html", referral=referral, stated=stated)


@router.post("")
@on_refusal_show(availability_form)
def state_availability(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        availability.state(tx, referral_id, page.form.parse(AvailabilityIn))
    return page.redirect(f"/referrals/{referral_id}", "The availability is saved.")


@router.post("/withdraw")
def withdraw_availability(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        answers.withdraw_all(tx, referral_id)
    return page.redirect(f"/referrals/{referral_id}", "Their times are no longer kept.")
