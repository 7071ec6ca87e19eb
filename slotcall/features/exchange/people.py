"""What a file or a message says of a patient, and how that compares with a record."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from enum import Enum, auto
from typing import NamedTuple

from slotcall.common.errors import Invalid
from slotcall.common.fields import CONTROL_CHARACTER
from slotcall.common.language import Language
from slotcall.common.spelling import agree, are_kin, compact, name_words
from slotcall.core.patients.identifiers import issuer_named
from slotcall.core.patients.models import Channel
from slotcall.core.store.db import Json

MOST_NUMBERS = 20
RECORD_NUMBERS = ("MR", "PI", "PT")
_OF_A_VISIT = ("AN", "VN")
_PLACEHOLDER = re.compile(r"(.)\1{5,}|0*|unknown|unk|none|null|n/a")


class Number(NamedTuple):
    issuer: str
    value: str


@dataclass(slots=True)
class Claim:
    numbers: list[Number]
    """The record number is first."""
    name: str = ""
    given_name: str = ""
    details: Json = field(default_factory=dict)
    """None clears one."""
    died: bool = False
    may_rename: bool = True
    century_unsure: bool = False

    def __post_init__(self) -> None:
        for what, text in (("record number", self.mrn), ("name", self.name)):
            if len(text) > 200 or CONTROL_CHARACTER.search(text):
                raise Invalid(f"The {what} has over 200 characters, or a control character.")

    @property
    def mrn(self) -> str:
        return self.numbers[0].value

    @property
    def born_on(self) -> date | None:
        return self.details.get("born_on")


@dataclass(eq=False, slots=True)
class Person:
    """A patient's record, light enough to hold a hundred thousand."""

    id: int
    """0 until a new one is written."""
    mrn: str
    name: str
    email: str | None = None
    phone: str | None = None
    born_on: date | None = None
    language: Language = Language.ENGLISH
    channel: Channel = Channel.EMAIL
    deceased: bool = False
    address: str | None = None
    corrected: Sequence[list[str]] = ()
    numbers: tuple[Number, ...] = ()
    old_names: dict[str, str] | None = None
    """By the record numbers that were merged into theirs, made compact."""

    def __str__(self) -> str:
        return f"{self.name} ({self.mrn})"

    def old_name(self, claim: Claim) -> str | None:
        """Set if the claim has the number of a duplicate."""
        is_old = self.old_names and compact(claim.mrn) != compact(self.mrn)
        return (self.old_names or {}).get(compact(claim.mrn)) if is_old else None


class Likeness(Enum):
    SAME = auto()
    RENAMED = auto()
    UNNAMED = auto()
    DOUBTFUL = auto()
    OTHER = auto()


def numbers_from(typed: Iterable[tuple[str, str, str]]) -> list[Number]:
    """From each one's type (HL7 table 0203), issuer and value, with the record number first."""

    def rank(kind: str, issuer: str) -> int:
        is_national = issuer_named(issuer) != issuer or issuer == "NHS" or "ssn" in issuer.lower()
        return (
            0 if kind == "MR" else 1 if kind in RECORD_NUMBERS else 3 if kind or is_national else 2
        )

    ranked = sorted(typed, key=lambda each: (each[0] in _OF_A_VISIT, rank(*each[:2])))
    others = (each for each in ranked[1:] if each[0] not in _OF_A_VISIT and is_real(each[2]))
    found = (
        Number(issuer_named(issuer or ("" if kind in RECORD_NUMBERS else kind)), value)
        for kind, issuer, value in (*ranked[:1], *others)
    )
    return list(dict.fromkeys(found))[:MOST_NUMBERS]


def is_real(number: str) -> bool:
    """Many patients can have one placeholder, such as 999-99-9999."""
    return (
        len(number) <= 200 and number.isprintable() and not _PLACEHOLDER.fullmatch(compact(number))
    )


def likeness(claim: Claim, person: Person) -> Likeness:
    """A new family name passes, as after a marriage. A new given name may be a twin's."""
    same_birth = _same_birth(claim, person)
    if not claim.name:
        return Likeness.DOUBTFUL if same_birth is False else Likeness.UNNAMED
    names = list(filter(None, (person.name, person.old_name(claim))))
    if same_birth is None and all(are_kin(claim.name, each) for each in names):
        return Likeness.DOUBTFUL
    if any(agree(claim.name, each) for each in names):
        is_sure = same_birth or not _could_be_a_relatives(claim, person, names)
        return Likeness.SAME if is_sure and same_birth is not False else Likeness.DOUBTFUL
    if same_birth is False:
        return Likeness.OTHER
    given, family = (each in name_words(person.name) for each in _given_and_family(claim))
    if given and family:  # Only the middle names differ, as twins' may.
        return Likeness.DOUBTFUL
    if given:
        vouched_for = same_birth or (claim.may_rename and not claim.died)
        return Likeness.RENAMED if vouched_for else Likeness.DOUBTFUL
    return Likeness.DOUBTFUL if same_birth else Likeness.OTHER


def differences(claim: Claim, person: Person, *, confirmed: bool = False) -> Json:
    """What the claim changes. `confirmed` is staff's word that it is of this person."""
    if person.old_name(claim):
        return {}  # It has the details of the duplicate, which staff chose not to keep.
    behind = outdated(claim, person)
    given = {name: new for name, new in claim.details.items() if name not in behind}
    if claim.born_on and _same_birth(claim, person):
        del given["born_on"]
    if (
        claim.name
        and (claim.may_rename or confirmed)
        and not _adds_nothing(claim.name, person.name)
    ):
        given["name"] = claim.name
    return {
        name: new
        for name, new in given.items()
        if str(new or "").split() != str(getattr(person, name) or "").split()
    }


def outdated(claim: Claim, person: Person) -> list[str]:
    """The details that it still has as they were before someone corrected them here."""
    said = ((name, old, claim.details.get(name)) for name, old in person.corrected)
    return [
        name for name, old, new in said if str(new).casefold().split() == old.casefold().split()
    ]


def still_corrected(claim: Claim, person: Person) -> list[list[str]]:
    """A correction is forgotten once the other system has it, or something newer."""
    behind = outdated(claim, person)
    return [each for each in person.corrected if each[0] in behind or each[0] not in claim.details]


def as_corrected(claim: Claim, person: Person) -> str | None:
    if names := " and ".join(outdated(claim, person)):
        return (
            f"{person}: the {names} was corrected here, and is kept. Correct it at the source too."
        )
    return None


def _could_be_a_relatives(claim: Claim, person: Person, names: list[str]) -> bool:
    """A family name or an initial is too little for a death, or for where links are sent."""
    is_grave = claim.died or any(
        claim.details.get(name) not in (None, getattr(person, name)) for name in ("email", "phone")
    )
    if not is_grave or claim.name in names:
        return False
    theirs = name_words(claim.name)
    return not any(
        len({*theirs} & {*ours}) > 1 or "".join(theirs) == "".join(ours)
        for ours in map(name_words, names)
    )


def _same_birth(claim: Claim, person: Person) -> bool | None:
    theirs, ours = claim.born_on, person.born_on
    if not (theirs and ours):
        return None
    return str(theirs)[2:] == str(ours)[2:] if claim.century_unsure else theirs == ours


def _given_and_family(claim: Claim) -> tuple[str, str]:
    """A family name comes first before a comma, or if it alone is in capitals."""
    first, _, rest = claim.name.partition("," if "," in claim.name else " ")
    is_turned = "," in claim.name or (first.isupper() and not rest.isupper())
    words = name_words(f"{rest} {first}" if is_turned and not claim.given_name else claim.name) or [
        ""
    ]
    return next(iter(name_words(claim.given_name)), words[0]), words[-1]


def _adds_nothing(new: str, old: str) -> bool:
    """A family name alone, or the same in capitals, must not replace a whole name."""
    if new == old or not agree(new, old):
        return new == old
    letters, old_letters = (len("".join(name_words(each))) for each in (new, old))
    return letters < old_letters or (letters == old_letters and new.isupper())
