"""An admin's pages for staff accounts and API keys."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Search
from slotcall.core.accounts import keys, users
from slotcall.core.accounts.models import ApiKey, User
from slotcall.core.accounts.schemas import ApiKeyIn, NewPassword, UserChange, UserIn

router = APIRouter()


@router.get("/staff")
def staff(page: AdminPage, q: Search = "", number: PageNumber = 1) -> Response:
    found = select(User).where(User.username.icontains(q, autoescape=True)).order_by(User.username)
    with page.reading() as tx:
        return page.render("accounts/staff.html", users=sheet(tx, found, number))


@router.post("/staff")
@on_refusal_show(staff)
def add_user(page: AdminPage) -> Response:
    with page.writing() as tx:
        users.add(tx, page.form.parse(UserIn, password=page.form.text("password") or None))
    return page.redirect("/staff", "The account is added.")


@router.get("/staff/{user_id}")
def one_user(page: AdminPage, user_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("accounts/user.html", account=tx.get(User, user_id))


@router.post("/staff/{user_id}")
@on_refusal_show(one_user)
def change_user(page: AdminPage, user_id: PathId) -> Response:
    with page.writing() as tx:
        users.change(tx, user_id, page.form.changes(UserChange))
    return page.redirect("/staff", "The account is saved.")


@router.post("/staff/{user_id}/password")
@on_refusal_show(one_user)
def reset_password(page: AdminPage, user_id: PathId) -> Response:
    with page.writing() as tx:
        users.set_password(tx, user_id, page.form.parse(NewPassword))
    return page.redirect("/staff", "The password is changed.")


@router.get("/keys")
def api_keys(page: AdminPage, number: PageNumber = 1) -> Response:
    newest_first = select(ApiKey).order_by(ApiKey.id.desc())
    with page.reading() as tx:
        return page.render("accounts/keys.html", keys=sheet(tx, newest_first, number))


@router.post("/keys")
@on_refusal_show(api_keys)
def add_key(page: AdminPage) -> Response:
    with page.writing() as tx:
        key = keys.add(tx, page.form.parse(ApiKeyIn))
    return page.render("accounts/new_key.html", key=key)


@router.post("/keys/{key_id}/revoke")
def revoke_key(page: AdminPage, key_id: PathId) -> Response:
    with page.writing() as tx:
        keys.revoke(tx, key_id)
    return page.redirect("/keys", "The key is revoked.")
