"""Single sign-on against a real provider on loopback."""

from urllib.parse import unquote_plus

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import RSAKey

from slotcall.core.accounts import users
from slotcall.core.accounts.schemas import UserChange, UserIn
from slotcall.testing.wires import client_for
from tests.support.pages import sign_in, words
from tests.support.provider import GRACE, provider_settings
from tests.support.servers import free_port


@pytest.fixture(autouse=True)
def provider(service):
    with provider_settings() as settings:
        service.settings = service.settings.model_copy(update=settings)
        with service.writing() as tx:
            users.add(tx, UserIn(username=GRACE, role="scheduler", password=None))
        yield settings["oidc_issuer"]


def come_back_url(client, subject, change=lambda url: url):
    begun = client.get("/sign-in/sso?next=/patients", follow_redirects=False)
    assert "code_challenge=" in begun.headers["location"]
    asked = change(httpx.URL(begun.headers["location"]))
    back = httpx.post(asked, data={"sub": subject}, trust_env=False).headers["location"]
    return httpx.URL(back).raw_path.decode()


def is_signed_in(client):
    return client.get("/").url.path == "/"


def test_an_account_with_no_password_signs_in_only_there(visitor):
    assert sign_in(visitor, GRACE, "").status_code == 422
    assert sign_in(visitor, GRACE).status_code == 422
    assert "url=/patients" in visitor.get(come_back_url(visitor, "grace")).text
    assert GRACE in words(visitor.get("/account"))


@pytest.mark.parametrize(
    ("subject", "cause"),
    [
        ("stranger", "no account for"),
        ("unverified", "not verified"),
        ("entra-guest", "not verified"),
        ("silent", "did not say that your email address is verified"),
    ],
)
def test_being_known_to_the_provider_is_not_enough(visitor, subject, cause):
    assert cause in words(visitor.get(come_back_url(visitor, subject)))
    assert not is_signed_in(visitor)


def test_entras_word_for_a_verified_address_is_taken(visitor):
    visitor.get(come_back_url(visitor, "entra"))
    assert is_signed_in(visitor)


@pytest.mark.parametrize(("subject", "let_in"), [("grace", True), ("unverified", False)])
def test_a_provider_that_says_so_only_in_userinfo_is_asked(visitor, monkeypatch, subject, let_in):
    def thin(_grant, user, _scope):
        return {"sub": user.sub, "email": user.claims["email"]}

    monkeypatch.setattr("oidc_provider_mock._app.OpenIDCode.generate_user_info", thin)
    visitor.get(come_back_url(visitor, subject))
    assert is_signed_in(visitor) == let_in


@pytest.mark.parametrize("decode", [unquote_plus, str])
def test_a_secret_may_have_any_characters(service, visitor, monkeypatch, decode):
    secret = "a+b%41/c d"
    service.settings = service.settings.model_copy(update={"oidc_client_secret": secret})
    monkeypatch.setattr("authlib.oauth2.rfc6749.util.unquote", decode)
    check = "oidc_provider_mock._storage.Client.check_client_secret"
    monkeypatch.setattr(check, lambda _client, given: given == secret)
    visitor.get(come_back_url(visitor, "grace"))
    assert is_signed_in(visitor)


def test_an_answer_meant_for_another_browser_or_nonce_is_refused(visitor, service):
    victim = client_for(service)
    victim.get("/sign-in/sso", follow_redirects=False)
    assert "did not begin in this browser" in words(victim.get(come_back_url(visitor, "grace")))
    replayed = come_back_url(victim, "grace", lambda url: url.copy_set_param("nonce", "other"))
    assert "was not valid" in words(victim.get(replayed))
    assert not is_signed_in(victim)


def test_an_address_that_passed_to_someone_else_opens_nothing_until_an_admin_says(service, visitor):
    visitor.get(come_back_url(visitor, "grace"))
    heir = client_for(service)
    assert "first used by someone else" in words(heir.get(come_back_url(heir, "successor")))
    for active in (False, True):
        with service.writing() as tx:
            users.change(tx, 1, UserChange(active=active))
    heir.get(come_back_url(heir, "successor"))
    assert (is_signed_in(heir), is_signed_in(visitor)) == (True, False)


def test_a_provider_that_is_down_is_named(service, visitor):
    nobody = f"http://127.0.0.1:{free_port()}"
    service.settings = service.settings.model_copy(update={"oidc_issuer": nobody})
    assert "could not be reached" in words(visitor.get("/sign-in/sso"))


@pytest.mark.parametrize(
    "forged",
    [
        {"iss": "https://elsewhere.example.org"},
        {"aud": "another client"},
        {"aud": "another client", "azp": "slotcall"},
        {"exp": 1},
        {"at_hash": "of another token"},
    ],
    ids=str,
)
def test_a_token_with_a_wrong_claim_is_refused(visitor, monkeypatch, forged):
    sign = jwt.encode

    def altered(header, claims, *rest, **options):
        return sign(header, {**claims, **forged}, *rest, **options)

    monkeypatch.setattr(jwt, "encode", altered)
    assert "was not valid" in words(visitor.get(come_back_url(visitor, "grace")))
    assert not is_signed_in(visitor)


def test_a_token_signed_with_another_key_is_refused(visitor, monkeypatch):
    sign = jwt.encode

    def by_a_stranger(header, claims, _key, *rest, **options):
        return sign(header, claims, RSAKey.generate_key(), *rest, **options)

    monkeypatch.setattr(jwt, "encode", by_a_stranger)
    assert "bad_signature" in words(visitor.get(come_back_url(visitor, "grace")))
    assert not is_signed_in(visitor)
