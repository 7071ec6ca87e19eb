"""Copy in one patient from a message. A spreadsheet writes its patients in bulk instead."""

from sqlalchemy import select

from slotcall.common.errors import validated
from slotcall.core.audit.models import AuditEntry
from slotcall.core.patients import identifiers, records
from slotcall.core.patients.models import Identifier, Patient
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.store.service import THE_PATIENT, Transaction
from slotcall.features.exchange.identity import Register
from slotcall.features.exchange.people import Claim, as_corrected, differences, still_corrected
from slotcall.features.exchange.schemas import Answers
from slotcall.features.lifecycle import contacts, deaths


def known(
    tx: Transaction, claim: Claim, answers: Answers, register: Register | None = None
) -> Patient | None:
    found = (register or register_for(tx, claim, answers)).find(claim)
    load = tx.get if tx.only_reads else tx.locked
    return load(Patient, found.person.id) if found else None


def copy(
    tx: Transaction,
    claim: Claim,
    answers: Answers,
    notes: list[str],
    register: Register | None = None,
) -> Patient:
    """Add or update them. What the other system leaves out is kept, and only staff undo a death."""
    register = register or register_for(tx, claim, answers)
    person, confirmed, twin = register.find(claim) or register.new(claim)
    changes = differences(claim, person, confirmed=confirmed)
    if person.id and "language" in changes and _chose_language(tx, person.id):
        del changes["language"]
    if person.id and not changes:
        patient = tx.get(Patient, person.id)
    elif person.id:
        patient = contacts.change(tx, person.id, validated(PatientChange, **changes))
    else:
        patient = records.add(tx, validated(PatientIn, mrn=person.mrn, name=person.name, **changes))
    notes += filter(None, [as_corrected(claim, person)])
    if person.corrected:
        patient.corrected = still_corrected(claim, person)
    for number in register.keep(person, claim):
        tx.db.add(Identifier(**identifiers.as_row(patient.id, *number)))
    if twin:
        notes.append(f"{person} may be the same person as {twin}. If so, merge them.")
    return deaths.record(tx, patient.id) if claim.died else patient


def _chose_language(tx: Transaction, patient_id: int) -> bool:
    """Another system repeats its default in every message, which must not undo their choice."""
    own = select(AuditEntry.details).filter_by(
        subject="patient", subject_id=patient_id, action="patient.changed"
    )
    return any(
        "language" in each["fields"]
        for each in tx.db.scalars(own.where(AuditEntry.actor_kind.in_(THE_PATIENT)))
    )


def register_for(tx: Transaction, claim: Claim, answers: Answers) -> Register:
    return Register(tx, (each.value for each in claim.numbers), answers)
