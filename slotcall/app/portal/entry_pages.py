"""Ask for the date of birth, where a department wants that before a link opens."""

from dataclasses import dataclass
from datetime import date
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from slotcall.app.portal.pages import PROOF_COOKIE
from slotcall.app.web.callers import address_of, service_of
from slotcall.app.web.forms import Posted, checked_form
from slotcall.app.web.page import Page, on_refusal_show
from slotcall.common.errors import Invalid
from slotcall.common.fields import FIRST_BIRTH_YEAR, in_known_years
from slotcall.common.language import later, speaking
from slotcall.features.portal import entry

router = APIRouter(prefix="/p/{token}/birth-date")

PROOF_SECONDS = 3600


@dataclass
class _Doorstep(Page):
    link: entry.Entry


def _doorstep(request: Request, token: str, posted: Posted) -> _Doorstep:
    service = service_of(request)
    link = entry.look_up(service, token, address_of(request))
    form = checked_form(request, posted, token)
    return _Doorstep(service, link.actor, request, form, link)


Doorstep = Annotated[_Doorstep, Depends(_doorstep)]


@router.get("")
def ask_birth_date(page: Doorstep, token: str) -> Response:
    if page.link.born_on is None:
        return page.redirect(f"/p/{token}")
    with speaking(page.link.language):
        return page.render("portal/birth_date.html")


@router.post("")
@on_refusal_show(ask_birth_date)
def give_birth_date(page: Doorstep, token: str) -> Response:
    try:
        typed = date(*(int(page.form.text(part)) for part in ("year", "month", "day")))
        in_known_years(typed, FIRST_BIRTH_YEAR)
    except (ValueError, OverflowError):
        advice = later("Write the date in numbers, with the year in full.")
        raise Invalid(advice, field="born_on") from None
    proof, home = entry.prove(page.service, page.link, token, typed), f"/p/{token}"
    response = page.redirect(home)
    page.set_cookie(response, PROOF_COOKIE, proof, path=home, max_age=PROOF_SECONDS)
    return response
