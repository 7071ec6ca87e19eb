"""The page that a patient's link opens, and what all their pages share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import FormData

from slotcall.app.web import turns
from slotcall.app.web.callers import address_of, service_of
from slotcall.app.web.forms import Posted, checked_form
from slotcall.app.web.page import Page, on_refusal_show
from slotcall.common.language import later, speaking
from slotcall.core.messages import routes
from slotcall.core.patients.models import Channel
from slotcall.core.patients.schemas import Preferences
from slotcall.core.referrals.models import Referral
from slotcall.features.calls import letters, picks
from slotcall.features.calls.schemas import Choice
from slotcall.features.lifecycle import contacts
from slotcall.features.portal import entry, view
from slotcall.features.portal.schemas import Me

PROOF_COOKIE = "slotcall_proof"

# What validation can say of a patient's form.
_FAULTS = later("This is required"), later("Write a date, such as 2031-03-04")


@dataclass
class _PatientPage(Page):
    referral_id: int
    home: str

    def me(self, near: Sequence[Choice] | None = None) -> Me:
        with self.reading() as tx:
            return view.of(tx, self.referral_id, near)

    def show(self, template: str, me: Me, **context: Any) -> Response:
        zone = me.department.zone
        with speaking(me.language):
            return self.render(
                f"portal/{template}", me=me, zone=zone, encode=picks.encode, **context
            )


def _patient_page(request: Request, token: str, posted: Posted) -> _PatientPage:
    service = service_of(request)
    link = entry.look_up(service, token, address_of(request))
    if not link.is_proven_by(token, request.cookies.get(PROOF_COOKIE, "")):
        raise entry.BirthDateNeeded("The date of birth has not been given.")
    values = posted if request.method == "POST" else FormData([*request.query_params.multi_items()])
    form = checked_form(request, values, token)
    return _PatientPage(service, link.actor, request, form, link.referral_id, f"/p/{token}")


PatientPage = Annotated[_PatientPage, Depends(_patient_page)]
InTurn = turns.route_for(_patient_page)

router = APIRouter(prefix="/p/{token}", route_class=InTurn)

UNCONFIRMED = later("Thank you. We will write to you once that is confirmed.")


@router.api_route("", methods=["GET", "HEAD"])
def home(page: PatientPage) -> Response:
    me = page.me(near=[])
    return page.show(
        "awaited.html" if me.awaited else "home.html", me, why_not=letters.WHY_NOT_PLACED
    )


@router.get("/contact")
def ask_how(page: PatientPage) -> Response:
    with page.reading() as tx:
        in_use = routes.channel_in_use(tx.get(Referral, page.referral_id).patient, tx.settings)
    return page.show("contact.html", page.me(), in_use=in_use)


@router.post("/contact")
@on_refusal_show(ask_how)
def save_how(page: PatientPage) -> Response:
    edited = page.form.changes(Preferences)
    if edited.channel is Channel.SMS:  # Asking for texts takes back an opt-out.
        edited = edited.model_copy(update={"sms_opted_out": False})
    with page.writing() as tx:
        contacts.change(tx, tx.get(Referral, page.referral_id).patient_id, edited)
    return page.redirect(page.home, later("Thank you. We have saved that."))
