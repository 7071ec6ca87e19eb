"""The language that a patient is being addressed in. Everything else is in English."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from functools import cache
from gettext import GNUTranslations, NullTranslations
from io import BytesIO
from pathlib import Path

CATALOGUES = Path(__file__).parent / "locale"


class Language(StrEnum):
    ENGLISH = "en"
    FRENCH = "fr"
    SPANISH = "es"

    @property
    def own_name(self) -> str:
        return {"en": "English", "fr": "Français", "es": "Español"}[self]


_spoken = ContextVar("language", default=Language.ENGLISH)


def spoken() -> Language:
    return _spoken.get()


@contextmanager
def speaking(language: Language) -> Iterator[None]:
    token = _spoken.set(language)
    try:
        yield
    finally:
        _spoken.reset(token)


def gettext(english: str, **values: object) -> str:
    text = _catalogue(spoken()).gettext(english) if english else ""
    return text % values if values else text


def ngettext(one: str, several: str, count: int) -> str:
    return _catalogue(spoken()).ngettext(one, several, count)


def later(english: str) -> str:
    """Mark text for the catalogues that is translated only when a patient's page shows it."""
    return english


@cache
def _catalogue(language: Language) -> NullTranslations:
    """Compiled on first use, so that there are no built files to keep in step."""
    if language is Language.ENGLISH:
        return NullTranslations()
    from babel.messages import mofile, pofile

    compiled = BytesIO()
    with (CATALOGUES / f"{language}.po").open("rb") as source:
        mofile.write_mo(compiled, pofile.read_po(source))
    compiled.seek(0)
    return GNUTranslations(compiled)
