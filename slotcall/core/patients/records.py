"""Add, change, find and remove patients."""

from datetime import date, timedelta

from sqlalchemy import ColumnElement, and_, or_, select, true

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.patients.models import Patient, folded
from slotcall.core.patients.schemas import PatientIn, Preferences
from slotcall.core.store.service import Transaction, apply_change

SHOWN = 5
_FURTHEST_ZONE = timedelta(hours=14)


class RecordNumberTaken(Conflict):
    def __init__(self, mrn: str) -> None:
        super().__init__(f"Another patient already has record number {mrn}.", field="mrn")


class HasReferrals(Conflict):
    pass


def add(tx: Transaction, details: PatientIn) -> Patient:
    patient = Patient(**details.model_dump())
    require_born(tx, patient.born_on)
    tx.db.add(patient)
    tx.flush(on_clash=RecordNumberTaken(details.mrn))
    log.record(tx, "patient.added", patient.id)
    return patient


def change(tx: Transaction, patient_id: int, details: Preferences) -> Patient:
    patient = tx.locked(Patient, patient_id)
    if changed := apply_change(patient, details):
        require_born(tx, patient.born_on)
        tx.flush(on_clash=RecordNumberTaken(patient.mrn))
        log.record(tx, "patient.changed", patient.id, fields=sorted(changed))
    return patient


def remove(tx: Transaction, patient_id: int) -> None:
    tx.db.delete(tx.locked(Patient, patient_id))
    tx.flush(on_clash=HasReferrals("A patient who has had referrals or visits cannot be removed."))
    log.record(tx, "patient.removed", patient_id)


def require_born(tx: Transaction, born_on: date | None) -> None:
    if born_on and born_on > (tx.now + _FURTHEST_ZONE).date():
        raise Invalid("The date of birth is in the future.", field="born_on")


def named(tx: Transaction, text: str, field: str = "patient") -> Patient:
    """The one patient with this record number, or else with these words in their name."""
    if not (text := text.strip()):
        raise Invalid("Give the patient's record number or name.", field=field)
    if exact := tx.db.scalar(select(Patient).where(Patient.mrn_key == folded(text))):
        return exact
    alike = select(Patient).where(matching(text)).order_by(Patient.name_key).limit(SHOWN + 1)
    found = tx.db.scalars(alike).all()
    if len(found) == 1 and set(folded(text).split()) <= set(found[0].name_key.split()):
        return found[0]
    some = ", ".join(f"{each.name} ({each.mrn})" for each in found[:SHOWN])
    advice = (
        f" Give the record number: {some}{' and more' * (len(found) > SHOWN)}." if found else ""
    )
    raise Invalid(
        f"{text} is not {'exactly one' if found else 'a known'} patient.{advice}", field=field
    )


def matching(search: str) -> ColumnElement[bool]:
    """Patients whose name or record number holds every word of the search."""
    columns = (Patient.name_key, Patient.mrn_key)
    words = (
        or_(*(column.contains(word, autoescape=True) for column in columns))
        for word in folded(search).replace(",", " ").split()
    )
    return and_(true(), *words)
