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
