"""Whose certificates are trusted: the public authorities, the machine's and `SSL_CERT_FILE`'s."""

import os
import ssl
from functools import cache

import certifi

PUBLIC_ROOTS = certifi.where()


def context() -> ssl.SSLContext:
    """Left alone, OpenSSL and httpx take `SSL_CERT_FILE` in place of the public authorities."""
    return _trusting(os.environ.get("SSL_CERT_FILE"))


@cache
def _trusting(_private_roots: str | None) -> ssl.SSLContext:
    return new_context()


def new_context() -> ssl.SSLContext:
    """One of the caller's own, which it may give a certificate."""
    trusted = ssl.create_default_context()  # This reads the variable.
    trusted.load_verify_locations(PUBLIC_ROOTS)
    return trusted
