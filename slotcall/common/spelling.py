"""Compare names as people would."""

import unicodedata
from itertools import filterfalse


def folded(text: str) -> str:
    """Text without case or accents, to compare and sort in the same way on every database."""
    if text.isascii():
        return text.lower()
    return "".join(
        filterfalse(unicodedata.combining, unicodedata.normalize("NFKD", text).casefold())
    )


def compact(number: str) -> str:
    """A record number, however it was spaced."""
    return folded(number).replace(" ", "").replace("-", "")


def number_key(number: str) -> str:
    """For looking one up. A spreadsheet drops leading zeros, so those are left out."""
    return compact(number).lstrip("0")
