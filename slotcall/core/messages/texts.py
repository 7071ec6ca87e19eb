"""The wording of a text message.

One character outside the GSM-7 alphabet more than doubles the segments that a text takes.
"""

import unicodedata
from string import ascii_letters, digits, punctuation

from slotcall.common.language import gettext as _
from slotcall.core.patients.models import Patient
from slotcall.core.store.settings import Settings

LONGEST_NEWS = 1000
"""With the names and the link, a text stays under Twilio's 1,600."""
GSM_7 = frozenset(
    f"{ascii_letters}{digits}{punctuation} £¥€¤§¡¿èéùìòàäöñüåæøßÉÇÄÖÑÜÅÆØΔΦΓΛΩΠΨΣΘΞ"
) - {"`"}

_LOOKALIKES = str.maketrans(
    {
        "œ": "oe",
        "Œ": "OE",
        "ł": "l",
        "Ł": "L",
        "đ": "d",
        "Đ": "D",
        "\N{LATIN SMALL LETTER DOTLESS I}": "i",
    }
    | dict.fromkeys("`\N{LEFT SINGLE QUOTATION MARK}\N{RIGHT SINGLE QUOTATION MARK}", "'")
    | dict.fromkeys("«»“”", '"')
    | dict.fromkeys("\N{HYPHEN}\N{NON-BREAKING HYPHEN}\N{EN DASH}\N{EM DASH}", "-")
)
_TITLES = {"mr", "mrs", "ms", "miss", "mx", "dr", "prof", "m", "mme", "mlle", "sr", "sra", "srta"}


def of(settings: Settings, patient: Patient, news: str, link: str | None) -> str:
    """Families share phones, so it says whose visit it is."""
    ending = _("Reply STOP to get no more texts.")
    return signed(settings, patient, f"{news[:LONGEST_NEWS]} {link or ''} {ending}")


def signed(settings: Settings, patient: Patient | None, text: str) -> str:
    hospital = settings.hospital_name
    if patient is None:
        return in_gsm_7(f"{hospital}: {text}")
    name = first_name(patient.name)
    return in_gsm_7(_("%(hospital)s, for %(name)s:", hospital=hospital, name=name) + f" {text}")


def first_name(name: str) -> str:
    """Mirela, from "Mrs Mirela Fennwick", "Fennwick, Mirela" or "FENNWICK Mirela"."""
    before, _comma, after = name.partition(",")
    is_suffix = after.strip(" .").lower() in ("", "jr", "sr", "ii", "iii", "iv")
    written = (before if is_suffix else after).replace(",", " ").split()
    words = [each for each in written if each.rstrip(".").lower() not in _TITLES] or [name]
    return next((each for each in words if not each.isupper()), words[0])


def in_gsm_7(text: str) -> str:
    """Accents that it lacks are dropped. Another script is kept, or a name would be lost."""
    whole = unicodedata.normalize("NFC", " ".join(text.split())).translate(_LOOKALIKES)
    return "".join(each if each in GSM_7 else _plain(each) for each in whole)


def _plain(character: str) -> str:
    parts = unicodedata.normalize("NFKD", character)
    bare = "".join(each for each in parts if not unicodedata.combining(each))
    return bare if bare and GSM_7.issuperset(bare) else character
