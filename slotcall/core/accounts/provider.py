"""What is asked of an OpenID Connect provider. Load this on first use: Authlib is slow to."""

from functools import cached_property
from urllib.parse import quote

import httpx
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc import jwt
from joserfc.jwk import KeySet
from joserfc.jws import JWSRegistry

from slotcall.core.store.db import Json
from slotcall.core.store.settings import Settings

SCOPE = "openid email profile"
LEEWAY_SECONDS = 120
WRONG_CLIENT = "invalid_client", "unauthorized_client"


class Declined(Exception):
    """The provider gave no tokens."""

    def __init__(self, error: str) -> None:
        super().__init__(error)
        self.error = error


class Provider:
    def __init__(self, http: httpx.Client, settings: Settings, callback: str) -> None:
        self._http, self._issuer = http, (settings.oidc_issuer or "").rstrip("/")
        self._id, self._secret = settings.oidc_client_id or "", settings.oidc_client_secret or ""
        self.callback = settings.public_url + callback

    @cached_property
    def metadata(self) -> Json:
        return self._read(f"{self._issuer}/.well-known/openid-configuration")

    def sign_in_url(self, state: str, nonce: str, verifier: str) -> str:
        asked = {
            "response_type": "code",
            "client_id": self._id,
            "redirect_uri": self.callback,
            "scope": SCOPE,
            "state": state,
            "nonce": nonce,
            "code_challenge": create_s256_code_challenge(verifier),
            "code_challenge_method": "S256",
        }
        return str(httpx.URL(self.metadata["authorization_endpoint"]).copy_merge_params(asked))

    def tokens_for(self, code: str, verifier: str) -> Json:
        """RFC 6749 has the credentials form-encoded, which some providers leave out."""
        form = {
            "grant_type": "authorization_code",
            "redirect_uri": self.callback,
            "code": code,
            "code_verifier": verifier,
        }
        encoded = quote(self._id, safe=""), quote(self._secret, safe="")
        try:
            return self._exchange(form, encoded)
        except Declined as refusal:
            if encoded == (self._id, self._secret) or refusal.error not in WRONG_CLIENT:
                raise
            return self._exchange(form, (self._id, self._secret))

    def keys(self) -> KeySet:
        return KeySet.import_key_set({"keys": self._read(self.metadata["jwks_uri"])["keys"]})

    def verified_claims(self, tokens: Json, nonce: str) -> Json:
        offered = self.metadata.get("id_token_signing_alg_values_supported") or ()
        signed = [each for each in offered if each != "none"]
        registry = JWSRegistry(algorithms=signed or None, strict_check_header=False)
        token = jwt.decode(tokens["id_token"], self.keys(), registry=registry)
        required = {"iss": {"values": [self.metadata["issuer"]]}, "aud": {"values": [self._id]}}
        ours = {"nonce": nonce, "client_id": self._id, "access_token": tokens.get("access_token")}
        CodeIDToken(token.claims, token.header, required, ours).validate(leeway=LEEWAY_SECONDS)
        return token.claims

    def user_info(self, tokens: Json) -> Json:
        bearer = {"Authorization": f"Bearer {tokens['access_token']}"}
        return self._read(self.metadata["userinfo_endpoint"], bearer)

    def _exchange(self, form: dict[str, str], credentials: tuple[str, str]) -> Json:
        reply = self._http.post(self.metadata["token_endpoint"], data=form, auth=credentials)
        if reply.is_server_error:
            reply.raise_for_status()
        tokens = dict(reply.json())
        if "error" in tokens:
            raise Declined(str(tokens["error"]))
        reply.raise_for_status()
        return tokens

    def _read(self, url: str, headers: dict[str, str] | None = None) -> Json:
        return dict(self._http.get(url, headers=headers).raise_for_status().json())
