"""Which patient a claim is of. One person is never taken for another: in doubt, staff are asked."""

from collections import defaultdict
from collections.abc import Iterable
from enum import IntEnum
from itertools import chain, count
from typing import NamedTuple

from sqlalchemy import bindparam, select, union_all

from slotcall.common.errors import Invalid
from slotcall.common.spelling import compact, folded, number_key
from slotcall.core.patients.models import Identifier, OldNumber, Patient
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.people import Claim, Likeness, Number, Person, likeness
from slotcall.features.exchange.schemas import Answers

RECORD = (
    Patient.mrn,
    Patient.name,
    Patient.email,
    Patient.phone,
    Patient.born_on,
    Patient.language,
    Patient.channel,
    Patient.deceased,
    Patient.address,
)
_KEYS = bindparam("keys", expanding=True, type_=Patient.number_key.type)
OWNERS = union_all(
    select(Patient.id).where(Patient.number_key.in_(_KEYS)),
    select(Identifier.patient_id).where(Identifier.number_key.in_(_KEYS)),
    select(OldNumber.patient_id).where(OldNumber.number_key.in_(_KEYS)),
)
"""The patients who have any of these `number_key`s, from whatever issuer."""
_IDS = bindparam("ids", expanding=True, type_=Patient.id.type)
_RECORDS = (
    select(Patient.id, *RECORD, Patient.corrected).where(Patient.id.in_(_IDS)).order_by(Patient.id)
)
_LOCKED_RECORDS = _RECORDS.with_for_update(key_share=True)
_OTHER_NUMBERS = select(Identifier.patient_id, Identifier.issuer, Identifier.value).where(
    Identifier.patient_id.in_(_IDS)
)
_MERGED = select(OldNumber.patient_id, OldNumber.mrn, OldNumber.name).where(
    OldNumber.patient_id.in_(_IDS)
)


class PatientInDoubt(Invalid):
    def __init__(self, claim: Claim, number: Number, person: Person) -> None:
        def described(who: Claim | Person) -> str:
            return f"{who.name or 'someone'}{f', born {who.born_on}' if who.born_on else ''}"

        super().__init__(
            f"The number {number.value} belongs to {described(person)}, not {described(claim)}. "
            "Say whether this is the same person."
        )
        self.number, self.patient_id = claim.mrn, person.id


class _Tie(IntEnum):
    """How well a number points to a record."""

    BUT_FOR_ZEROS = 1
    BUT_FOR_ISSUER = 2
    EXACT = 3


class _Candidate(NamedTuple):
    person: Person
    number: Number
    tie: _Tie
    likeness: Likeness


class Found(NamedTuple):
    person: Person
    """One that is new has no id, and counts only after `Register.keep`."""
    confirmed: bool = False
    """Staff have said so, although the name or the date of birth disagrees."""
    twin: Person | None = None
    """Another record that the claim fits as well, or that has one of its other numbers."""


class Register:
    """The records that some claims could be of, loaded in a few queries."""

    def __init__(self, tx: Transaction, numbers: Iterable[str], answers: Answers) -> None:
        self.stored: dict[int, Person] = {}
        self._by_key: dict[str, list[Person]] = defaultdict(list)
        self._same, self._other = (
            set(map(compact, each)) for each in (answers.same_person, answers.other_person)
        )
        self._load(tx, set(map(number_key, numbers)))

    def having(self, number: str) -> list[Person]:
        return self._by_key.get(number_key(number), [])

    def find(self, claim: Claim) -> Found | None:
        candidates = [
            _Candidate(person, number, _tie(claim, number, person), likeness(claim, person))
            for number in claim.numbers
            for person in self.having(number.value)
            if number == claim.numbers[0] or not _is_told_apart(claim, person)
        ]
        if not candidates:
            return None
        candidates.sort(key=lambda each: _rank(claim, each))
        fitting = [each for each in candidates if _fits(claim, each)]
        persons = list(dict.fromkeys(each.person for each in fitting))
        doubts = [
            each for each in candidates if each.person not in persons and _is_doubt(claim, each)
        ]
        if fitting and fitting[0].number == claim.numbers[0]:
            doubts = []
        elif fitting:  # Another number finds them, but the record number may be someone else's.
            doubts = [each for each in doubts if each.number == claim.numbers[0]]
        if doubts and compact(claim.mrn) in self._same:
            return Found(doubts[0].person, confirmed=True)
        if doubts and compact(claim.mrn) not in self._other:
            raise PatientInDoubt(claim, doubts[0].number, doubts[0].person)
        if len({folded(each.name) for each in persons}) > 1 and not (claim.name or claim.born_on):
            raise Invalid(f"Several patients have the number {claim.mrn}. Give the name too.")
        return Found(persons[0], twin=next(iter(persons[1:]), None)) if persons else None

    def new(self, claim: Claim) -> Found:
        """A record number is unique here, so one that another patient has gets a suffix."""
        if not claim.name:
            raise Invalid(f"No patient has the record number {claim.mrn}, and no name is given.")
        holders = self.having(claim.mrn)
        taken = {
            number for each in holders for number in (compact(each.mrn), *(each.old_names or ()))
        }
        issuer = claim.numbers[0].issuer.rstrip("/").rpartition("/")[2].rpartition(":")[2][:40]
        tries = chain(filter(None, [issuer]), map(str, count(2)))
        mrn = claim.mrn
        while compact(mrn) in taken:
            mrn = f"{claim.mrn[:140]} ({next(tries)})"
        sharing = (
            person
            for number in claim.numbers[1:]
            for person in self.having(number.value)
            if _tie(claim, number, person) is _Tie.EXACT
        )
        return Found(Person(0, mrn, claim.name), twin=next(sharing, None))

    def keep(self, person: Person, claim: Claim) -> list[Number]:
        """Count the person in, with the claim's numbers. Return those that are new to them."""
        self._index(person, person.mrn)
        new = [each for each in claim.numbers if self._is_new(claim, each, person)]
        person.numbers += tuple(new)
        for number in new:
            self._index(person, number.value)
        return new

    def _is_new(self, claim: Claim, number: Number, person: Person) -> bool:
        if number.issuer:
            held = {compact(value) for issuer, value in person.numbers if _same(issuer, number)}
            is_known = compact(number.value) in held
        else:
            is_known = person in self.having(number.value)
        others = (each for each in self.having(number.value) if each is not person)
        return not is_known and (
            number == claim.numbers[0]
            or not any(_tie(claim, number, each) is _Tie.EXACT for each in others)
        )

    def _index(self, person: Person, number: str) -> None:
        if person not in (holders := self._by_key[number_key(number)]):
            holders.append(person)

    def _load(self, tx: Transaction, keys: set[str]) -> None:
        """Under locks, so that nobody dies or is merged between this and the writing."""
        ids = {each for part in in_parts(keys) for each in tx.db.scalars(OWNERS, {"keys": part})}
        for part in in_parts(sorted(ids)):
            asked = {"ids": part}
            for found in tx.db.execute(_RECORDS if tx.only_reads else _LOCKED_RECORDS, asked):
                self.stored[found.id] = person = Person(*found)
                self._index(person, person.mrn)
            for owner, issuer, value in tx.db.execute(_OTHER_NUMBERS, asked):
                self.stored[owner].numbers += (Number(issuer, value),)
                self._index(self.stored[owner], value)
            for owner, mrn, name in tx.db.execute(_MERGED, asked):
                person = self.stored[owner]
                person.old_names = (person.old_names or {}) | {compact(mrn): name}
                self._index(person, mrn)


def as_issued(mrn: str) -> str:
    """A record number made compact, without the suffix that `Register.new` may have given it."""
    return compact(mrn.partition(" (")[0])


def _same(issuer: str, number: Number) -> bool:
    return issuer.casefold() == number.issuer.casefold()


def _tie(claim: Claim, number: Number, person: Person) -> _Tie:
    value = compact(number.value)
    issuers = [issuer for issuer, own in person.numbers if compact(own) == value]
    if any(_same(each, number) for each in issuers):
        return _Tie.EXACT
    if value == compact(person.mrn) or value in (person.old_names or ()):
        # Our record number has no issuer, until a sender gives it one.
        is_open = not (number.issuer and any(issuers))
        return _Tie.EXACT if is_open and number == claim.numbers[0] else _Tie.BUT_FOR_ISSUER
    return _Tie.BUT_FOR_ISSUER if issuers else _Tie.BUT_FOR_ZEROS


def _is_told_apart(claim: Claim, person: Person) -> bool:
    """The issuer has given them another record number. It may still have registered them twice."""
    own = claim.numbers[0]
    theirs = {
        compact(value) for issuer, value in person.numbers if own.issuer and _same(issuer, own)
    }
    is_duplicate = claim.born_on and person.born_on and likeness(claim, person) is Likeness.SAME
    return bool(theirs) and compact(own.value) not in theirs and not is_duplicate


def _fits(claim: Claim, found: _Candidate) -> bool:
    """The less that the number proves, the more the name and the date of birth must."""
    if found.likeness not in (Likeness.RENAMED, Likeness.UNNAMED):
        return found.likeness is Likeness.SAME
    if found.tie is not _Tie.BUT_FOR_ISSUER:
        return found.tie is _Tie.EXACT
    is_bare = found.likeness is Likeness.UNNAMED and not found.number.issuer
    return is_bare or bool(claim.born_on and found.person.born_on)


def _is_doubt(claim: Claim, found: _Candidate) -> bool:
    """A child can have a parent's insurance number, so only the record number asks by itself."""
    if found.tie is _Tie.EXACT and found.number == claim.numbers[0]:
        return True
    return found.tie > _Tie.BUT_FOR_ZEROS and found.likeness in (
        Likeness.DOUBTFUL,
        Likeness.RENAMED,
    )


def _rank(claim: Claim, found: _Candidate) -> tuple[bool, int, int, bool]:
    as_written = folded(found.person.mrn) == folded(claim.mrn)
    return found.number != claim.numbers[0], found.likeness.value, -found.tie, not as_written
