"""Compare names as people would."""

import unicodedata


def folded(text: str) -> str:
    """Text without case or accents, to compare and sort in the same way on every database."""
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
