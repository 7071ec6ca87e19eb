"""Signing in and out, and changing one's own password."""

import re
from typing import Annotated

from fastapi import APIRouter, Depends, Query, Request, Response
from sqlalchemy import select

from slotcall.accounts import sessions, users
from slotcall.accounts.models import User
from slotcall.accounts.schemas import Credentials, NewPassword
from slotcall.errors import validated
from slotcall.service import SYSTEM
from slotcall.tokens import new_token
from slotcall.web.callers import service_of
from slotcall.web.forms import Posted, checked_form
from slotcall.web.page import SESSION_COOKIE, Page, ReaderPage, on_refusal_show

router = APIRouter()

VISITOR_COOKIE = "slotcall_visitor"
_OWN_PAGE = re.compile(r"/(?![/\\])[!-~]*")


def _visitor_page(request: Request, posted: Posted) -> Page:
    """There is no session yet, so the form's CSRF token rests on a cookie of its own."""
    request.state.visitor = request.cookies.get(VISITOR_COOKIE) or new_token()
    form = checked_form(request, posted, request.state.visitor)
    return Page(service_of(request), SYSTEM, request, form)


VisitorPage = Annotated[Page, Depends(_visitor_page)]


@router.get("/sign-in")
def sign_in_form(page: VisitorPage) -> Response:
    with page.reading() as tx:
        no_accounts = tx.db.scalar(select(User.id).limit(1)) is None
    response = page.render("accounts/sign_in.html", no_accounts=no_accounts)
    page.set_cookie(response, VISITOR_COOKIE, page.request.state.visitor)
    return response


@router.post("/sign-in")
@on_refusal_show(sign_in_form)
def sign_in(page: VisitorPage, wanted: Annotated[str, Query(alias="next")] = "/") -> Response:
    with page.reading() as tx:  # Hashing is slow, so it happens outside the write lock.
        user = users.authenticate(tx, page.form.parse(Credentials))
    with page.service.writing(sessions.as_actor(user)) as tx:
        token = sessions.start(tx, user)
    response = page.redirect(wanted if _OWN_PAGE.fullmatch(wanted) else "/")
    page.set_cookie(response, SESSION_COOKIE, token)
    return response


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
    with page.writing() as tx:
        try:
            users.authenticate(tx, present)
        except users.WrongPassword:
            raise users.WrongPassword("This is not your password.", field="present") from None
        users.set_password(tx, page.user.id, new)
    return page.redirect("/sign-in", "Your password is changed. Sign in with the new one.")
