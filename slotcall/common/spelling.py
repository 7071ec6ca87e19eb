"""Compare names as people would."""

import re
import unicodedata
from itertools import filterfalse

_TITLES = {"mr", "mrs", "ms", "miss", "mx", "dr", "mme", "sra"}
_KIN = {"baby", "infant", "newborn", "twin", "jr", "junior"}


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


def agree(one: str, other: str) -> bool:
    """In any order, with or without a middle name, and with an initial for a name."""
    if one == other:
        return True
    if are_kin(one, other):
        return False
    fewer, more = sorted((name_words(one), name_words(other)), key=len)
    if not set(fewer) & set(more):
        return bool(fewer) and "".join(fewer) == "".join(more)
    unmatched = [word for word in more if word not in fewer]
    return "".join(fewer) == "".join(more) or all(
        word in more
        or any(_is_initial(word, each) or _is_initial(each, word) for each in unmatched)
        for word in fewer
    )


def are_kin(one: str, other: str) -> bool:
    """As in "Baby of Ada Byron", or "Mrs" for "Mr"."""
    if one == other:
        return False
    first, second = (set(re.findall("[a-z]+", folded(each))) for each in (one, other))
    wives = {"mrs", "ms", "miss"}
    spouses = ("mr" in first and second & wives) or ("mr" in second and first & wives)
    return bool(spouses or (first ^ second) & _KIN)


def name_words(name: str) -> list[str]:
    found = re.findall(r"[^\W_]+", re.sub("['’]", "", folded(name)))
    return [word for word in found if word not in _TITLES] or found


def _is_initial(letter: str, word: str) -> bool:
    return letter.isalpha() and letter == word[0]
