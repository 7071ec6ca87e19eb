"""Add, change, find and remove patients."""

from sqlalchemy import ColumnElement, and_, or_, true

from slotcall.audit import log
from slotcall.errors import Conflict
from slotcall.patients.models import Patient, folded
from slotcall.patients.schemas import PatientChange, PatientIn
from slotcall.service import Transaction, apply_change


class RecordNumberTaken(Conflict):
    def __init__(self, mrn: str) -> None:
        super().__init__(f"Another patient already has record number {mrn}.", field="mrn")


class HasReferrals(Conflict):
    pass


def add(tx: Transaction, details: PatientIn) -> Patient:
    patient = Patient(**details.model_dump())
    tx.db.add(patient)
    tx.flush(on_clash=RecordNumberTaken(details.mrn))
    log.record(tx, "patient.added", patient.id)
    return patient


def change(tx: Transaction, patient_id: int, details: PatientChange) -> Patient:
    patient = tx.locked(Patient, patient_id)
    if changed := apply_change(patient, details):
        tx.flush(on_clash=RecordNumberTaken(patient.mrn))
        log.record(tx, "patient.changed", patient.id, fields=sorted(changed))
    return patient


def remove(tx: Transaction, patient_id: int) -> None:
    tx.db.delete(tx.locked(Patient, patient_id))
    tx.flush(on_clash=HasReferrals("A patient who has had referrals cannot be removed."))
    log.record(tx, "patient.removed", patient_id)


def matching(search: str) -> ColumnElement[bool]:
    """Patients whose name or record number holds every word of the search."""
    columns = (Patient.name_key, Patient.mrn_key)
    words = (
        or_(*(column.contains(word, autoescape=True) for column in columns))
        for word in folded(search).replace(",", " ").split()
    )
    return and_(true(), *words)
