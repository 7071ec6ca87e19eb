import re

import pytest

from slotcall.core.accounts import users
from slotcall.core.accounts.schemas import NewPassword
from tests.support.clinic import at, refusal
from tests.support.pages import PASSWORD, csrf_token, sign_in, submit, words


def is_signed_in(client):
    return client.get("/patients").url.path == "/patients"


@pytest.fixture
def admin(console_as):
    return console_as("admin")


@pytest.mark.parametrize(("username", "password"), [("admin", "wrong"), ("nobody", PASSWORD)])
def test_a_wrong_sign_in_does_not_say_which_part_was_wrong(admin, visitor, username, password):
    reply = sign_in(visitor, username, password)
    assert "The username or password is wrong." in words(reply)
    assert PASSWORD not in reply.text
    assert not is_signed_in(visitor)


@pytest.mark.parametrize(
    ("wanted", "landed"),
    [("/calls", "/calls"), ("//elsewhere.invalid", "/"), ("https://elsewhere.invalid", "/")],
)
def test_signing_in_returns_only_to_our_own_pages(admin, visitor, wanted, landed):
    reply = sign_in(visitor, " Admin", url=f"/sign-in?next={wanted}")
    assert reply.history[0].headers["location"] == landed


def test_a_session_ends_on_signing_out_even_if_the_cookie_was_copied(admin, visitor):
    visitor.cookies = dict(admin.cookies)
    assert is_signed_in(visitor)
    submit(admin, "/sign-out")
    assert not is_signed_in(visitor)


def test_a_session_expires(admin, box):
    box.now = at(0, 20)
    assert not is_signed_in(admin)


def test_one_sessions_csrf_token_is_useless_in_another(admin, console_as, clinic):
    stolen = csrf_token(console_as("scheduler").get("/"))
    reply = admin.post("/patients/new", data={"csrf_token": stolen, "name": "Eve", "mrn": "1"})
    assert (reply.status_code, clinic.items("/patients")) == (403, [])


def test_changing_a_password_needs_the_old_one_and_signs_out(admin):
    new = "another long password"
    assert "not your password" in words(submit(admin, "/account", present="guess", password=new))
    assert "at least 12" in words(submit(admin, "/account", present=PASSWORD, password="short"))
    submit(admin, "/account", present=PASSWORD, password=new)
    assert not is_signed_in(admin)
    sign_in(admin, "admin", new)
    assert is_signed_in(admin)


def test_an_admin_can_lock_an_account_out_at_once(admin, console_as):
    scheduler = console_as("scheduler")
    submit(admin, "/staff/2", role="scheduler", active="False")
    sign_in(scheduler, "scheduler")
    assert not is_signed_in(scheduler)


def test_the_last_admin_cannot_step_down(admin):
    assert "only admin" in words(submit(admin, "/staff/1", role="read-only", active="True"))
    assert admin.get("/staff").is_success


def test_a_key_is_shown_once_and_can_be_revoked(admin, visitor):
    key = re.search(
        r"slotcall_[\w-]{20,}", submit(admin, "/keys", name="EHR", role="read-only").text
    )[0]
    headers = {"Authorization": f"Bearer {key}"}
    assert visitor.get("/api/v1/patients", headers=headers).is_success
    assert key not in admin.get("/keys").text
    submit(admin, "/keys/2/revoke")
    assert refusal(visitor.get("/api/v1/patients", headers=headers))[0] == 401


@pytest.mark.parametrize("doing", ["signing in", "changing the password"])
def test_a_reset_that_comes_while_the_old_password_is_checked_wins(
    service, console_as, visitor, monkeypatch, doing
):
    signed_in, check = console_as("scheduler"), users.authenticate

    def check_and_then_reset(tx, credentials):
        user = check(tx, credentials)
        with service.writing() as other:
            users.set_password(other, user.id, NewPassword(password="what the admin chose"))
        return user

    with monkeypatch.context() as patch:
        patch.setattr(users, "authenticate", check_and_then_reset)
        if doing == "signing in":
            sign_in(visitor, "scheduler")
        else:
            submit(signed_in, "/account", present=PASSWORD, password="what the thief chose")
    assert visitor.get("/").url.path == "/sign-in"
    assert sign_in(visitor, "scheduler", "what the admin chose").url.path == "/"
