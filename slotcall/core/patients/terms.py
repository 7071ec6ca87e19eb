"""The terms by which a patient is found, and how a typed search is read as such terms.

A typed term finds each stored one that it begins. Migration 0014 stores terms with this module, so
a change to them needs a migration that stores them again.
"""

import re
import unicodedata
from calendar import month_name
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from itertools import accumulate

from slotcall.common.spelling import folded

Need = list[list[str]]
"""One part of a search. It is met by having all the terms of any one of these lists."""

LONGEST, MOST_PARTS = 60, 8
PHONE_DIGITS, LEAST_PHONE_DIGITS = 8, 6
"""A number's last digits are the same with and without its country's code."""

_PLAIN = str.maketrans(
    dict(zip("øłđðħıŧŋ", "olddhitn", strict=True))
    | {"æ": "ae", "œ": "oe", "þ": "th", "ʼ": "'", "ʻ": "'"}
)
_SPELT_OUT = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa"})
_PARTICLE = re.compile(r"\b(o|ma?c|d[aeiu]?|de[lnr]|v[ao]n|l[ae]|[ae]l|st)\.? +(?=\w)")
_TITLE = re.compile(r"^(mrs?|ms|miss|mx|dr|prof|mme|sra?)\.? +(?=\w)")
_MONTHS = {name.lower(): number for number, name in enumerate(month_name) if name}
_MONTH = "(?:" + "|".join(f"{name[:3]}[a-z]*" for name in _MONTHS) + ")"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_WORDED_DATE = re.compile(
    rf"\b(?:{_DAY}[ ./-]*{_MONTH}|{_MONTH}[ ./-]*{_DAY}\b)[ ,./-]*(?:\d{{4}}|\d\d)\b"
)
_NUMBER = re.compile(r"(?<![^\s,])[+(]*\d[\d ()./-]*(?![^\s,])")


def of(
    mrn: str,
    name: str,
    email: str | None,
    phone: str | None,
    born_on: date | None,
    carer_phone: str | None = None,
    old_keys: str | None = None,
) -> str:
    """With a space before each, so that a term's beginning can be told from its middle."""
    terms = [*_name_terms(f"{name},{old_keys or ''}"), *_number_terms(mrn)]
    terms += [f"@{_email(email)}"] if email else []
    terms += [_phone(each) for each in (phone, carer_phone) if each]
    terms += [_born(born_on)] if born_on else []
    return "".join(f" {each[:LONGEST]}" for each in dict.fromkeys(terms) if each) + " "


def needs(search: str) -> list[Need]:
    text = unicodedata.normalize("NFKC", search).lower()
    text = _TITLE.sub("", text)
    found = [_dates(each) for each in _WORDED_DATE.findall(text)]
    text = _WORDED_DATE.sub(",", text)
    found += [_by_number(each.strip()) for each in _NUMBER.findall(text)]
    text = _NUMBER.sub(",", text)
    found += [[[f"@{_email(each)}"]] for each in text.split() if "@" in each]
    for word in _words(re.sub(r"(?<!\S)[^\s@]*@\S*", ",", text)):
        ways = [way for parts in _spellings(word) for way in (["".join(parts)], parts)]
        ways += [[f"@{_email(word)}"]] * bool(re.search(r"\w[._]\w", word))
        found.append(ways + [[f"#{ways[0][0]}"]] * bool(re.search(r"\d", word)))
    return [[[term[:LONGEST] for term in way] for way in need] for need in found][:MOST_PARTS]


def numbers_in(search: str) -> list[str]:
    return [each.strip() for each in _NUMBER.findall(search)][:MOST_PARTS]


def _words(text: str) -> list[str]:
    """A name such as "van der Berg" is one word, like "O'Brien" and "Smith-Jones"."""
    words = re.split(r"[\s,]+", _PARTICLE.sub(r"\1-", text.lower()))
    return [each for each in words if _parts(each)]


def _parts(word: str) -> list[str]:
    return re.findall(r"[^\W_]+", word if word.isascii() else folded(word).translate(_PLAIN))


def _spellings(word: str) -> list[list[str]]:
    """Müller is typed as Muller, and as Mueller."""
    if word.isascii():
        return [_parts(word)]
    return [_parts(word), _parts(unicodedata.normalize("NFC", word).translate(_SPELT_OUT))]


def _name_terms(name: str) -> Iterator[str]:
    for word in _words(name):
        for parts in _spellings(word):
            yield from parts
            yield from accumulate(reversed(parts), lambda rest, part: part + rest)


def _number_terms(number: str) -> list[str]:
    """People leave out a record number's letters, and its leading zeros.

    The whole has a mark, or a search for the letters that all numbers share would read them all.
    """
    whole = "".join(_parts(number.lower()))
    return [f"#{whole}", re.sub(r"\D", "", whole).lstrip("0")]


def _email(address: str) -> str:
    return re.sub(r"[^\w@.+-]", "", folded(address))


def _phone(number: str) -> str:
    """Backwards, so that its last digits find it. An extension is left out."""
    digits = re.sub(r"\D", "", re.split(r"(?<=\d)[^\da-z]*[a-z]", number.lower())[0])
    return f"+{digits[::-1][:PHONE_DIGITS]}"


def _born(day: date) -> str:
    return f"*{day:%Y%m%d}"


def _by_number(typed: str) -> Need:
    """It could be a record number, a phone number, a date of birth or its year."""
    digits, groups = re.sub(r"\D", "", typed), typed.split()
    need = [[f"#{digits}"], [digits.lstrip("0") or digits], *_dates(typed)]
    need += [[_phone(digits)]] * (len(digits) >= LEAST_PHONE_DIGITS)
    need += [[f"*{digits}"]] * (len(digits) == 4)
    if len(groups) == 2:  # Such as a record number and a date of birth.
        need += [one + other for one in _by_number(groups[0]) for other in _by_number(groups[1])]
    return need


def _dates(typed: str) -> Need:
    """Every day that it could mean: with the day or the month first, and in either century."""
    parts = re.findall(r"\d+", typed)
    if word := re.search(_MONTH, typed):
        month = next(n for name, n in _MONTHS.items() if name[:3] == word[0][:3])
        readings = [(parts[-1], str(month), parts[0])]
    elif len(parts) == 1 and len(run := parts[0]) in (6, 8):
        readings = [(run[4:], run[2:4], run[:2]), (run[4:], run[:2], run[2:4])]
        readings.append((run[:-4], run[-4:-2], run[-2:]))
    elif len(parts) == 3:
        first, second, third = parts
        readings = [(third, second, first), (third, first, second), (first, second, third)]
        readings = readings[2:] if len(first) == 4 else readings[:2]
    else:
        return []
    days = set()
    for year, month_number, day in readings:
        for whole in (f"19{year}", f"20{year}") if len(year) == 2 else (year,):
            with suppress(ValueError, OverflowError):
                days.add(date(int(whole), int(month_number), int(day)))
    return [[_born(each)] for each in sorted(days)]
