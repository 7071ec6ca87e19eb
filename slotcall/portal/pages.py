"""The page that a patient's link opens, and what all their pages share."""

from dataclasses import dataclass
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Request, Response
from starlette.datastructures import FormData

from slotcall.calls import letters, picks
from slotcall.patients import links
from slotcall.portal import view
from slotcall.portal.schemas import Me
from slotcall.web.callers import service_of
from slotcall.web.forms import Posted, checked_form
from slotcall.web.page import Page

router = APIRouter(prefix="/p/{token}")


@dataclass
class _PatientPage(Page):
    referral_id: int
    home: str

    def me(self) -> Me:
        with self.reading() as tx:
            return view.of(tx, self.referral_id)

    def show(self, template: str, me: Me, **context: Any) -> Response:
        zone = me.department.zone
        return self.render(f"portal/{template}", me=me, zone=zone, encode=picks.encode, **context)


def _patient_page(request: Request, token: str, posted: Posted) -> _PatientPage:
    service = service_of(request)
    with service.reading() as tx:
        referral_id = links.referral_id_for(tx, token)
    values = posted if request.method == "POST" else FormData([*request.query_params.multi_items()])
    form = checked_form(request, values, token)
    actor = view.as_actor(referral_id)
    return _PatientPage(service, actor, request, form, referral_id, f"/p/{token}")


PatientPage = Annotated[_PatientPage, Depends(_patient_page)]


@router.api_route("", methods=["GET", "HEAD"])
def home(page: PatientPage) -> Response:
    return page.show("home.html", page.me(), why_not=letters.WHY_NOT_PLACED)
