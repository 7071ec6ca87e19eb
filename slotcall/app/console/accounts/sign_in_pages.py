"""Signing in and out, and changing one's own password."""

from typing import Annotated
from urllib.parse import quote, unquote

from fastapi import APIRouter, Depends, Query, Request, Response
from sqlalchemy import select

from slotcall.app.web.callers import address_of, service_of
from slotcall.app.web.forms import Posted, checked_form
from slotcall.app.web.page import SESSION_COOKIE, Page, ReaderPage, on_refusal_show, own_page
from slotcall.common.errors import validated
from slotcall.common.tokens import new_token
from slotcall.core.accounts import sessions, sso, throttle, users
from slotcall.core.accounts.models import User
from slotcall.core.accounts.schemas import Credentials, NewPassword
from slotcall.core.store import patience
from slotcall.core.store.service import SYSTEM
from slotcall.features.privacy import confinement

router = APIRouter()

VISITOR_COOKIE = "slotcall_visitor"
SIGN_ON_COOKIE, SIGN_ON_SECONDS = "slotcall_sign_on", 600


def _visitor_page(request: Request, posted: Posted) -> Page:
    """There is no session yet, so the form's CSRF token rests on a cookie of its own."""
    request.state.visitor = request.cookies.get(VISITOR_COOKIE) or new_token()
    form = checked_form(request, posted, request.state.visitor)
    return Page(service_of(request), SYSTEM, request, form)


VisitorPage = Annotated[Page, Depends(_visitor_page)]
Wanted = Annotated[str, Query(alias="next")]


@router.get("/sign-in")
def sign_in_form(page: VisitorPage) -> Response:
    with page.reading() as tx:
        no_accounts = tx.db.scalar(select(User.id).limit(1)) is None
    response = page.render("accounts/sign_in.html", no_accounts=no_accounts)
    page.set_cookie(response, VISITOR_COOKIE, page.request.state.visitor)
    return response


@router.post("/sign-in")
@on_refusal_show(sign_in_form)
def sign_in(page: VisitorPage, wanted: Wanted = "/") -> Response:
    user = _check_password(page, page.form.parse(Credentials))
    return _with_session(page, user, page.redirect(own_page(wanted)))


@router.get("/sign-in/sso")
@on_refusal_show(sign_in_form)
def begin_sign_on(page: VisitorPage, wanted: Wanted = "/") -> Response:
    secret = new_token()
    response = page.redirect(sso.provider_url(page.service.settings, secret))
    # The provider sends the browser back from its own site, so this one cannot be strict.
    kept = f"{secret}.{quote(own_page(wanted), safe='')}"
    page.set_cookie(response, SIGN_ON_COOKIE, kept, samesite="lax", max_age=SIGN_ON_SECONDS)
    return response


@router.get(sso.CALLBACK)
@on_refusal_show(sign_in_form)
def finish_sign_on(page: VisitorPage) -> Response:
    secret, _, wanted = page.request.cookies.get(SIGN_ON_COOKIE, "").partition(".")
    claims = sso.claims_in(page.service.settings, secret, page.request.query_params)
    patience.note_begun()  # The provider's code works only once.
    with page.writing() as tx:
        user = sso.account_for(tx, claims)
    # A redirect would still count as coming from the provider, and carry no strict cookie.
    response = page.render("accounts/signed_in.html", onward=own_page(unquote(wanted)))
    response.delete_cookie(SIGN_ON_COOKIE)
    return _with_session(page, user, response)


@router.post("/sign-out")
def sign_out(page: ReaderPage) -> Response:
    with page.writing() as tx:
        sessions.end(tx, page.request.cookies[SESSION_COOKIE])
    response = page.redirect("/sign-in", "You are signed out.")
    response.delete_cookie(SESSION_COOKIE)
    return response


@router.get("/account")
def own_account(page: ReaderPage) -> Response:
    return page.render("accounts/own.html")


@router.post("/account")
@on_refusal_show(own_account)
def change_own_password(page: ReaderPage) -> Response:
    new = page.form.parse(NewPassword)
    present = validated(
        Credentials, username=page.user.username, password=page.form.text("present")
    )
    try:
        checked = _check_password(page, present)
    except users.WrongPassword:
        raise users.WrongPassword("This is not your password.", field="present") from None
    with page.writing() as tx:
        users.require_as_checked(tx, checked)
        users.set_password(tx, page.user.id, new)
    return page.redirect("/sign-in", "Your password is changed. Sign in with the new one.")


def _check_password(page: Page, credentials: Credentials) -> User:
    tries = {throttle.SIGN_INS: address_of(page.request), throttle.PASSWORDS: credentials.username}
    for limit, who in tries.items():
        throttle.count_try(page.service, limit, who)
    with page.reading() as tx:  # Hashing is slow, so it happens outside the write lock.
        user = users.authenticate(tx, credentials)
    with page.writing() as tx:
        for limit, who in tries.items():
            throttle.take_back(tx, limit, who)
    return user


def _with_session(page: Page, user: User, response: Response) -> Response:
    with page.service.writing(confinement.as_actor(user)) as tx:
        page.set_cookie(response, SESSION_COOKIE, sessions.start(tx, user))
    return response
