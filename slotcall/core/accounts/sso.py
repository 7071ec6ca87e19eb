"""Single sign-on by OpenID Connect: the code flow, with PKCE.

State, nonce and verifier all derive from one secret in a cookie, so the server keeps nothing.
"""

import hmac
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import httpx
from sqlalchemy import select

from slotcall.common import tls
from slotcall.common.errors import Invalid, NotFound
from slotcall.common.tokens import digest
from slotcall.core.accounts.models import User
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.core.store.settings import Settings

if TYPE_CHECKING:
    from slotcall.core.accounts.provider import Provider

logger = logging.getLogger(__name__)

CALLBACK = "/sign-in/sso/callback"
TIMEOUT_SECONDS = 10


class SignOnFailed(Invalid):
    pass


@contextmanager
def connected(settings: Settings) -> Iterator["Provider"]:
    from slotcall.core.accounts.provider import Provider  # Many hospitals will not use it.

    asking = {"Accept": "application/json"}
    with httpx.Client(headers=asking, timeout=TIMEOUT_SECONDS, verify=tls.context()) as http:
        yield Provider(http, settings, CALLBACK)


def provider_url(settings: Settings, secret: str) -> str:
    state, nonce, verifier = (digest(name + secret) for name in ("state", "nonce", "code_verifier"))
    with _provider(settings) as provider:
        return provider.sign_in_url(state, nonce, verifier)


def claims_in(settings: Settings, secret: str, answer: Mapping[str, str]) -> Json:
    state = answer.get("state", "").encode(errors="replace")
    if not secret or not hmac.compare_digest(state, digest("state" + secret).encode()):
        raise SignOnFailed("That sign-in did not begin in this browser, or took too long.")
    if "code" not in answer:
        raise SignOnFailed("The sign-on provider did not let you in.")
    with _provider(settings) as provider:
        tokens = provider.tokens_for(answer["code"], digest("code_verifier" + secret))
        claims = provider.verified_claims(tokens, digest("nonce" + secret))
        claim = settings.oidc_claim
        if claim in claims and (claim != "email" or _is_verified(claims) is not None):
            return claims
        if not provider.metadata.get("userinfo_endpoint"):
            return claims
        more = provider.user_info(tokens)  # Okta says only here whether it is verified.
        agrees = all(more.get(name) == claims[name] for name in {"sub", claim} & claims.keys())
        return {**more, **claims} if agrees else claims


def account_for(tx: Transaction, claims: Json) -> User:
    """An admin makes the account first. A name that passes to someone else does not open it."""
    claim = tx.settings.oidc_claim
    if not (name := str(claims.get(claim) or "").lower()) or not name.isprintable():
        raise SignOnFailed(f"The sign-on provider did not send your {claim}.")
    verified = claim != "email" or _is_verified(claims)
    if verified is False:
        raise SignOnFailed("The sign-on provider has not verified your email address.")
    user = tx.db.scalar(select(User).where(User.username == name, User.active))
    if user is None:
        raise SignOnFailed(f"There is no account for {name} here. Ask an admin to add one.")
    subject = f"{claims['iss']} {claims['sub']}"
    if user.subject not in (None, subject):
        raise SignOnFailed(
            f"The account {name} was first used by someone else at the provider. "
            "An admin can switch it off and on again to clear that."
        )
    if not verified and user.subject is None:
        raise SignOnFailed(
            "The sign-on provider did not say that your email address is verified. "
            "Ask IT to have it send email_verified or, on Microsoft Entra, xms_edov."
        )
    user.subject = subject
    return user


def _is_verified(claims: Json) -> bool | None:
    """None if the provider does not say."""
    said = [claims[name] for name in ("email_verified", "xms_edov") if claims.get(name) is not None]
    return all(str(each).lower() in ("true", "1") for each in said) if said else None


@contextmanager
def _provider(settings: Settings) -> Iterator["Provider"]:
    if settings.oidc_issuer is None:
        raise NotFound("Single sign-on is not set up.")
    try:
        with connected(settings) as provider:
            yield provider
    except Exception as error:  # Authlib, its JOSE library and HTTP each have their own kinds.
        cause = getattr(error, "error", None) or type(error).__name__
        logger.warning("Single sign-on failed: %s", cause)
        raise SignOnFailed(
            f"The sign-on provider could not be reached, or its answer was not valid ({cause})."
        ) from None
