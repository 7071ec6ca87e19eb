"""A patient's details that a visit can do without. A ValueError says why one is left out."""

import re
from collections.abc import Callable, Mapping
from datetime import date
from functools import lru_cache

from pydantic import TypeAdapter, ValidationError

from slotcall.common.addresses import mailable
from slotcall.common.fields import FIRST_BIRTH_YEAR, PostalAddress
from slotcall.common.language import Language
from slotcall.common.spelling import folded
from slotcall.core.store.db import Json

_PLAIN_ADDRESS = re.compile(r"([a-zA-Z0-9]+(?:[._+-][a-zA-Z0-9]+)*)@(.+)")
_NOBODY = re.compile(
    r"(none|no|na|nil|null|no[._-]?(e?mail|reply)|not[._-]?(given|known|provided|available)"
    r"|unknown|declined|refused)@|[^@]*@(none|no-?e?mail|unknown|declined)\.",
    re.IGNORECASE,
)
_POSTAL = TypeAdapter[str](PostalAddress)
_FOR_UNKNOWN = date(FIRST_BIRTH_YEAR, 1, 1)
_LANGUAGES = {
    word: language
    for language, words in {
        Language.ENGLISH: "en eng english anglais ingles",
        Language.FRENCH: "fr fra fre french francais frances",
        Language.SPANISH: "es spa spanish espanol espagnol castellano",
    }.items()
    for word in words.split()
}


def email(written: str) -> str:
    address = written.removeprefix("mailto:")
    if "@" not in address or _NOBODY.match(address) or len(address) > 200:
        raise ValueError(f"{written[:60]} is not a real address")
    # The full check is slow, and for a plain address only the domain needs it.
    if (plain := _PLAIN_ADDRESS.fullmatch(address)) and len(plain[1]) <= 64:
        return f"{plain[1]}@{_domain(plain[2])}"
    return mailable(address)


def phone(written: str) -> str:
    digits = re.sub(r"\D", "", written)
    if len(digits) < 3 or len(set(digits[-9:])) == 1 or len(written) > 200:
        raise ValueError(f"{written[:60]} is not a real number")
    if not written.isprintable():
        raise ValueError("it holds a control character")
    return written.strip()


def postal_address(written: str) -> str:
    try:
        return _POSTAL.validate_python(written)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def spoken(written: str) -> Language | None:
    """A region is passed over, as in en-GB."""
    return _LANGUAGES.get(re.split(r"[-_ (]", folded(written))[0])


def language(written: str) -> Language:
    if found := spoken(written):
        return found
    raise ValueError(f"Slotcall does not write in {written[:60]}")


def birth_date(day: date, today: date) -> date:
    if not _FOR_UNKNOWN < day <= today:
        raise ValueError(f"{day} is not a real date of birth")
    return day


def usable(given: Mapping[str, str | None], today: date) -> tuple[Json, list[str]]:
    """For a message, whose None clears a detail. Also return what is left out, and why."""
    readers: dict[str, tuple[str, Callable[[str], object]]] = {
        "email": ("email address", email),
        "phone": ("phone number", phone),
        "language": ("language", language),
        "address": ("postal address", postal_address),
        "born_on": ("date of birth", lambda written: birth_date(_day(written), today)),
    }
    details, notes = Json(), []
    for name, written in given.items():
        label, read = readers[name]
        try:
            if written != "":
                details[name] = written and read(written)
        except ValueError as error:
            notes.append(f"The {label} is left out: {str(error).rstrip('.')}.")
    return details, notes


def _day(written: str) -> date:
    try:
        return date.fromisoformat(written)
    except ValueError:
        raise ValueError(f"{written[:60]} is not a whole date") from None


@lru_cache(maxsize=1024)
def _domain(domain: str) -> str:
    return mailable(f"a@{domain}").removeprefix("a@")
