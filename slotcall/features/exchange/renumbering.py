"""Follow the master as it merges two records, or gives a patient another number."""

from dataclasses import replace

from sqlalchemy import update

from slotcall.common.spelling import agree, compact
from slotcall.core.patients import identifiers
from slotcall.core.patients.models import Identifier, Patient
from slotcall.core.patients.schemas import PatientChange
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import patients
from slotcall.features.exchange.identity import PatientInDoubt, Register, as_issued
from slotcall.features.exchange.models import Inbound
from slotcall.features.exchange.people import Claim, Likeness, Number, likeness
from slotcall.features.exchange.schemas import Answers
from slotcall.features.lifecycle import contacts, deaths, merging


def parties(
    tx: Transaction, old: Claim, new: Claim, answers: Answers
) -> tuple[Patient | None, Patient | None]:
    """Our records under the old number and under the new.

    The old record's name may well differ, as an unidentified casualty's does. Then its number
    must be one that this issuer has given us, or staff are asked.
    """
    number, kept = old.numbers[0], patients.known(tx, new, answers)
    if not (found := Register(tx, [number.value], Answers()).find(Claim([number]))):
        return None, kept
    person = found.person
    is_sure = (
        (kept and kept.id == person.id)
        or any(_is_same(number, each) for each in person.numbers)
        or (old.name and agree(old.name, person.name))
        or likeness(new, person) in (Likeness.SAME, Likeness.RENAMED, Likeness.UNNAMED)
        or compact(new.mrn) in map(compact, answers.same_person)
    )
    if is_sure:
        return tx.get(Patient, person.id), kept
    if compact(new.mrn) in map(compact, answers.other_person):
        return None, kept
    raise PatientInDoubt(new, number, person)


def apply(
    tx: Transaction, old: Claim, new: Claim, answers: Answers, notes: list[str], *, is_merge: bool
) -> Patient | None:
    """After a merge the old number still finds them. A number that was wrong no longer does."""
    former, kept = parties(tx, old, new, answers)
    if former and kept and former is not kept:
        for each in (former, kept) if new.died else ():
            deaths.record(tx, each.id)
        person = merging.merge(tx, former.id, kept.id)
    elif (found := former or kept) is None:
        return None
    else:
        person = found
        _renumber(tx, person, old, new)
        _keep_only(person, old, new, is_merge=is_merge)
    tx.db.flush()
    return patients.copy(tx, new, Answers(same_person=[new.mrn]), notes)


def _renumber(tx: Transaction, person: Patient, old: Claim, new: Claim) -> None:
    """Unless the number that changes is not the one that we show."""
    shown = as_issued(person.mrn)
    if shown == compact(new.mrn) or shown not in (compact(each.value) for each in old.numbers):
        return
    register, was = Register(tx, [new.mrn], Answers()), person.mrn_key
    is_free = all(each.id == person.id for each in register.having(new.mrn))
    mrn = new.mrn if is_free else register.new(replace(new, name=person.name)).person.mrn
    contacts.change(tx, person.id, PatientChange(mrn=mrn))
    # Export and erasure find a patient's messages by this.
    tx.db.execute(update(Inbound).filter_by(mrn_key=was).values(mrn_key=person.mrn_key))


def _keep_only(person: Patient, old: Claim, new: Claim, *, is_merge: bool) -> None:
    ended = [each for each in old.numbers if each not in new.numbers]
    own = {Number(each.issuer, each.value): each for each in person.identifiers}
    for number in (new.numbers[0], *ended[:1] * is_merge):
        if not any(_is_same(number, each) for each in own):
            person.identifiers.append(Identifier(**identifiers.as_row(person.id, *number)))
    for number, row in own.items():
        if not is_merge and any(_is_same(number, each) for each in ended):
            person.identifiers.remove(row)


def _is_same(one: Number, other: Number) -> bool:
    same_issuer = one.issuer.casefold() == other.issuer.casefold()
    return same_issuer and compact(one.value) == compact(other.value)
