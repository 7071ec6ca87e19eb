"""How patients and staff reach Slotcall: its public address, and single sign-on."""

import secrets
from urllib.parse import urlsplit

import httpx

from slotcall.cli.doctor.verdicts import Verdict, mend, not_set_up, ok
from slotcall.common import tls
from slotcall.core.accounts import sso
from slotcall.core.accounts.provider import WRONG_CLIENT, Declined
from slotcall.core.store.settings import Settings

TIMEOUT_SECONDS = 10
STYLESHEET = "/static/slotcall.css"
"""A proxy lets this through even if it hides all but patients' pages."""


def public_address(settings: Settings) -> Verdict:
    url, is_set = settings.public_url, "public_url" in settings.model_fields_set
    host = urlsplit(url).hostname or ""
    is_local = host in ("localhost", "::1", "0.0.0.0") or host.startswith("127.")
    if is_local and (settings.smtp_url or settings.sends_texts):
        return mend(
            f"SLOTCALL_PUBLIC_URL: Patients would be sent links to {url}, which they cannot open. "
            "Give the address of your proxy"
        )
    if not is_set:
        return not_set_up("Without SLOTCALL_PUBLIC_URL, links use the server's own address.")
    if not is_local and not url.startswith("https:"):
        return mend("SLOTCALL_PUBLIC_URL: Links and passwords would go unencrypted. Use https")
    try:
        reply = httpx.get(url + STYLESHEET, timeout=TIMEOUT_SECONDS, verify=tls.context())
    except httpx.HTTPError as error:
        return mend(
            f"SLOTCALL_PUBLIC_URL: {url} cannot be reached from here: {_cause(error)}",
            "See that `slotcall serve` and the proxy are running",
        )
    if not (reply.is_success and reply.headers.get("Content-Type", "").startswith("text/css")):
        return mend(
            f"SLOTCALL_PUBLIC_URL: {url}{STYLESHEET} answers {reply.status_code}, and not with "
            "Slotcall's stylesheet. See where the proxy sends it"
        )
    return ok(f"Slotcall answers at {url}.")


def sign_on(settings: Settings) -> Verdict:
    if settings.oidc_issuer is None:
        return not_set_up("Without SLOTCALL_OIDC_ISSUER, staff sign in with passwords.")
    made_up = secrets.token_urlsafe(32)
    with sso.connected(settings) as provider:
        try:
            provider.sign_in_url(made_up, made_up, made_up)
            provider.keys()
            provider.tokens_for(made_up, made_up)
        except Declined as refusal:  # Of the code, unless it does not know us.
            if refusal.error in WRONG_CLIENT:
                return mend(
                    "SLOTCALL_OIDC_CLIENT_ID, SLOTCALL_OIDC_CLIENT_SECRET: "
                    f"The provider refused them ({refusal.error})"
                )
        except httpx.HTTPError as error:
            return mend(f"SLOTCALL_OIDC_ISSUER: Could not use the provider: {_cause(error)}")
        except (ValueError, KeyError, TypeError):
            return mend("SLOTCALL_OIDC_ISSUER: What answers there is no OpenID Connect provider")
        return ok(f"The provider answers. It must allow the redirect to {provider.callback}.")


def _cause(error: httpx.HTTPError) -> str:
    if isinstance(error, httpx.HTTPStatusError):
        return f"{error.request.url} answers {error.response.status_code}"
    return str(error) or type(error).__name__
