"""An OpenID Connect provider on loopback."""

from contextlib import contextmanager

import pytest
from oidc_provider_mock import User, run_server_in_thread

GRACE = "grace@example.org"
PEOPLE = [
    User(sub="grace", claims={"email": GRACE.title(), "email_verified": True}),
    User(sub="successor", claims={"email": GRACE, "email_verified": True}),
    User(sub="entra", claims={"email": GRACE, "xms_edov": True}),
    User(sub="entra-guest", claims={"email": GRACE, "xms_edov": False}),
    User(sub="silent", claims={"email": GRACE}),
    User(sub="unverified", claims={"email": GRACE, "email_verified": False}),
    User(sub="stranger", claims={"email": "stranger@example.org"}),
]


@contextmanager
def provider_settings():
    """It is at `localhost`, which a browser takes for another site than 127.0.0.1."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AUTHLIB_INSECURE_TRANSPORT", "1")  # For the provider, which has no TLS.
        with run_server_in_thread(require_nonce=True, user_claims=PEOPLE) as server:
            client = {"oidc_client_id": "slotcall", "oidc_client_secret": "its secret"}
            yield {"oidc_issuer": f"http://localhost:{server.server_port}", **client}
