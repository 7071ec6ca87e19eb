"""A request for a page, and who is asking for it."""

import functools
import inspect
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from http import HTTPStatus
from typing import Annotated, Any, ParamSpec, cast
from urllib.parse import quote, unquote

from fastapi import Depends, Request, Response
from fastapi.responses import RedirectResponse
from sqlalchemy import bindparam, select

from slotcall.app.web import templating
from slotcall.app.web.callers import Caller, service_of
from slotcall.app.web.forms import Form, Posted, checked_form
from slotcall.app.web.problems import status_of
from slotcall.common.errors import Conflict, Invalid, NotAllowed, TooManyTries
from slotcall.core.accounts import roles, sessions
from slotcall.core.accounts.models import User
from slotcall.core.accounts.roles import Permission
from slotcall.core.departments import records
from slotcall.core.messages.routes import route_to
from slotcall.core.patients.models import CarerGets, Channel, Patient
from slotcall.core.referrals.models import Appointment
from slotcall.features.privacy import confinement

SESSION_COOKIE = "slotcall_session"
NOTICE_COOKIE, MORE_COOKIE = "slotcall_notice", "slotcall_more"

_NAME = select(Patient.name).where(Patient.id == bindparam("id"))
Parameters = ParamSpec("Parameters")
View = Callable[Parameters, Response]


@dataclass
class Page(Caller):
    request: Request
    form: Form
    status: int = field(default=HTTPStatus.OK, init=False)

    def render(self, template: str, /, **context: Any) -> Response:
        notice = unquote(self.request.cookies.get(NOTICE_COOKIE, ""))
        own = {"page": self, "form": self.form, "notice": notice}
        response = templating.render(self.request, template, self.status, **own, **context)
        if notice:
            response.delete_cookie(NOTICE_COOKIE)
        return response

    def redirect(self, url: str, notice: str = "") -> Response:
        """A notice travels in a cookie, so it must name no patient."""
        response = RedirectResponse(url, HTTPStatus.SEE_OTHER)
        if notice:
            notice += " No message was sent." * self.actor.silent
            self.set_cookie(response, NOTICE_COOKIE, quote(notice, safe=""))
        return response

    def set_cookie(self, response: Response, name: str, value: str, **options: Any) -> None:
        secure = self.service.settings.public_url.startswith("https:")
        options.setdefault("samesite", "strict")
        response.set_cookie(name, value, httponly=True, secure=secure, **options)


@dataclass
class StaffPage(Page):
    user: User

    def render(self, template: str, /, **context: Any) -> Response:
        patient_id, _, undo = self.request.cookies.get(MORE_COOKIE, "").partition(":")
        about = None
        if re.fullmatch("[0-9]{1,18}", patient_id):
            about = self.service.glance(_NAME, {"id": int(patient_id)})
        response = super().render(template, about=about and about.name, undo=undo, **context)
        if MORE_COOKIE in self.request.cookies:
            response.delete_cookie(MORE_COOKIE)
        return response

    def redirect(
        self, url: str, notice: str = "", *, about: int | None = None, undo: str = ""
    ) -> Response:
        """A form returns to the page that it names as `back`.

        The notice is shown with the name of the patient that it is `about`, and a button to `undo`.
        """
        back = self.form.text("back") or self.request.query_params.get("back")
        is_done = self.request.method == "POST"
        response = super().redirect(own_page(back) if back and is_done else url, notice)
        if about:
            self.set_cookie(response, MORE_COOKIE, f"{about}:{undo}")
        elif notice and MORE_COOKIE in self.request.cookies:
            response.delete_cookie(MORE_COOKIE)
        return response

    def departments(self) -> list[tuple[int, str]]:
        """For a form's options."""
        with self.reading() as tx:
            return [(each.id, each.name) for each in records.departments(tx)]

    def untold(self, patients: Iterable[Patient]) -> str:
        """For a notice, after writing to these patients."""
        if self.actor.silent:
            has_carer = any(each.carer_gets is not CarerGets.NOTHING for each in patients)
            return " A carer gets their messages, so tell the carer too." * has_carer
        routes = [route_to(each, self.service.settings) for each in set(patients)]
        unreached = sum(each is None for each in routes)
        notice = f" Messages cannot reach {templating.counted(unreached, 'patient')}, so tell them."
        by_post = any(each and each.channel is Channel.POST for each in routes)
        return notice * bool(unreached) + " A letter is waiting to be printed." * by_post

    def saved(self, url: str, notice: str, conflicts: Sequence[Appointment]) -> Response:
        """After an edit that can leave booked visits against a rule. If it did, show them."""
        if not conflicts:
            return self.redirect(url, notice)
        notice += f" Check {templating.counted(len(conflicts), 'booked visit')} below."
        return self.redirect(f"/conflicts?department={conflicts[0].referral.department_id}", notice)

    def may(self, permission: str) -> bool:
        return _refusal(self.user, Permission(permission)) is None


def own_page(wanted: str) -> str:
    """Where to go next, if that is on this site."""
    return wanted if re.fullmatch(r"/(?![/\\])[!-~]*", wanted) else "/"


def on_refusal_show(view: View[...]) -> Callable[[View[Parameters]], View[Parameters]]:
    """If the decorated action is refused, show `view` again with the cause and what was typed."""
    wanted = inspect.signature(view).parameters

    def decorate(action: View[Parameters]) -> View[Parameters]:
        @functools.wraps(action)
        def guarded(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Response:
            try:
                return action(*args, **kwargs)
            except (Invalid, Conflict, TooManyTries) as refusal:
                page = cast(Page, kwargs["page"])
                page.form.faults, page.status = refusal.faults, status_of(refusal)
                return view(**{name: value for name, value in kwargs.items() if name in wanted})

        return guarded

    return decorate


def _refusal(user: User, permission: Permission) -> NotAllowed | None:
    return roles.refusal(user.role, permission, limited=bool(user.department_ids))


def _signed_in_with(permission: Permission) -> Callable[..., StaffPage]:
    def staff_page(request: Request, posted: Posted) -> StaffPage:
        service = service_of(request)
        token = request.cookies.get(SESSION_COOKIE, "")
        with service.reading() as tx:
            user = sessions.user_for(tx, token)
        if refusal := _refusal(user, permission):
            raise refusal
        form = checked_form(request, posted, token)
        page = StaffPage(service, confinement.as_actor(user), request, form, user)
        page.log_reading(request)
        return page.telling(not form.text("send_nothing"))

    return staff_page


ReaderPage = Annotated[StaffPage, Depends(_signed_in_with(Permission.READ))]
OperatorPage = Annotated[StaffPage, Depends(_signed_in_with(Permission.OPERATE))]
SchedulerPage = Annotated[StaffPage, Depends(_signed_in_with(Permission.SCHEDULE))]
ImporterPage = Annotated[StaffPage, Depends(_signed_in_with(Permission.IMPORT))]
MergerPage = ImporterPage
"""A merge, like a file, can concern any department."""
AdminPage = Annotated[StaffPage, Depends(_signed_in_with(Permission.ADMINISTER))]
