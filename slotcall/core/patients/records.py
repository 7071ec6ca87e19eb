"""Add, change, find and remove patients."""

from collections.abc import Collection, Iterable
from datetime import date, timedelta

from sqlalchemy import ColumnElement, bindparam, func, select, union_all
from sqlalchemy.orm import QueryableAttribute, aliased

from slotcall.common.errors import Conflict, Invalid, NotFound
from slotcall.common.language import later
from slotcall.common.spelling import compact, number_key
from slotcall.core.audit import log
from slotcall.core.patients import opt_outs, terms
from slotcall.core.patients.models import (
    CORRECTABLE,
    SEARCHED,
    CarerGets,
    Channel,
    Identifier,
    OldNumber,
    Patient,
)
from slotcall.core.patients.schemas import PatientIn, Preferences
from slotcall.core.store.bulk import update_all
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction, apply_change

_FURTHEST_ZONE = timedelta(hours=14)
_OLD_NUMBER = select(OldNumber).filter_by(mrn_key=bindparam("key"))


class RecordNumberTaken(Conflict):
    def __init__(self, mrn: str) -> None:
        super().__init__(f"Another patient already has record number {mrn}.", field="mrn")


class HasReferrals(Conflict):
    pass


class Deceased(Conflict):
    def __init__(self, patient: Patient) -> None:
        super().__init__(f"{patient.name} ({patient.mrn}) is recorded as having died.")


class Merged(NotFound):
    def __init__(self, old: OldNumber) -> None:
        super().__init__(f"Patient {old.former_id} was merged into patient {old.patient_id}.")
        self.into_id = old.patient_id


def get(tx: Transaction, patient_id: int) -> Patient:
    """Whoever still has the id of a merged record is told where it went."""
    if tx.db.get(Patient, patient_id) is None and (
        old := tx.db.scalar(select(OldNumber).where(OldNumber.former_id == patient_id))
    ):
        raise Merged(old)
    return tx.get(Patient, patient_id)


def living(tx: Transaction, patient_id: int) -> Patient:
    """Lock a patient who is about to be given a visit."""
    patient = tx.locked(Patient, get(tx, patient_id).id)
    require_living(patient)
    return patient


def require_living(patient: Patient) -> None:
    if patient.deceased:
        raise Deceased(patient)


def add(tx: Transaction, details: PatientIn) -> Patient:
    patient = Patient(**details.model_dump())
    require_born(tx, patient.born_on)
    _require_unused(tx, patient)
    _require_addressable(patient, details.model_fields_set)
    patient.sms_opted_out = opt_outs.is_stopped(tx, opt_outs.number_of(tx, patient.phone))
    tx.db.add(patient)
    tx.flush(on_clash=RecordNumberTaken(details.mrn))
    log.record(tx, "patient.added", patient.id)
    return patient


def change(tx: Transaction, patient_id: int, details: Preferences) -> Patient:
    """The record alone. `lifecycle.contacts` also sees to their links and messages."""
    patient = tx.locked(Patient, get(tx, patient_id).id)
    number = patient.mrn, patient.mrn_key, patient.number_key
    phone, stopped = patient.phone, patient.sms_opted_out
    had = {name: getattr(patient, name) for name in CORRECTABLE}
    if changed := apply_change(patient, details):
        if not tx.mirroring:
            wrong = [[name, str(had[name])] for name in changed if had.get(name)]
            earlier = (each for each in patient.corrected if each[1] != changed.get(each[0]))
            patient.corrected = [*earlier, *wrong]
        require_born(tx, patient.born_on)
        _require_addressable(patient, changed)
        # Staff may decide that a merged record's number was the right one after all.
        if "mrn" in changed and (old := _require_unused(tx, patient)):
            old.mrn, old.mrn_key, old.number_key = number
            with tx.db.no_autoflush:
                patient.gather_old_keys()
        elif "mrn" in changed and number[2] != patient.number_key:
            # A number that staff have corrected must not go on finding the patient.
            with tx.db.no_autoflush:
                patient.identifiers = [
                    each for each in patient.identifiers if each.number_key != number[2]
                ]
        tx.flush(on_clash=RecordNumberTaken(patient.mrn))
        if changed.keys() & {"phone", "sms_opted_out"}:
            opt_outs.follow(tx, patient, phone, was_stopped=stopped)
        log.record(tx, "patient.changed", patient.id, fields=sorted(changed))
    return patient


def remove(tx: Transaction, patient_id: int) -> None:
    tx.db.delete(tx.locked(Patient, patient_id))
    tx.flush(on_clash=HasReferrals("A patient who has had referrals or visits cannot be removed."))
    log.record(tx, "patient.removed", patient_id)


def require_born(tx: Transaction, born_on: date | None) -> None:
    if born_on and born_on > (tx.now + _FURTHEST_ZONE).date():
        raise Invalid("The date of birth is in the future.", field="born_on")


def numbered(number: str) -> ColumnElement[bool]:
    """Those who have this number, from any issuer and however spaced, or had it before a merge."""
    present = aliased(Patient)
    return Patient.id.in_(
        union_all(
            select(present.id).where(*is_number(present.number_key, present.mrn, number)),
            select(OldNumber.patient_id).where(
                *is_number(OldNumber.number_key, OldNumber.mrn, number)
            ),
            select(Identifier.patient_id).where(
                *is_number(Identifier.number_key, Identifier.value, number)
            ),
        )
    )


def is_number(
    key: QueryableAttribute[str], written: QueryableAttribute[str], number: str
) -> list[ColumnElement[bool]]:
    """The key leaves leading zeros out, and the length tells them apart."""
    digits = func.length(func.replace(func.replace(written, " ", ""), "-", ""))
    return [key == number_key(number), digits == len(compact(number))]


def store_terms(tx: Transaction, patient_ids: Iterable[int]) -> None:
    """After a write that went past the session."""
    searched = select(Patient.id, *(getattr(Patient, name) for name in SEARCHED))
    for part in in_parts(patient_ids):
        rows = tx.db.connection().execute(searched.where(Patient.id.in_(part)))
        update_all(tx, Patient, {number: {"terms": terms.of(*own)} for number, *own in rows})


def _require_addressable(patient: Patient, given: Collection[str]) -> None:
    """A choice that could have no effect is most likely a slip."""
    has_carer = patient.carer_gets is not CarerGets.NOTHING
    if has_carer and not patient.carer_name:
        raise Invalid("Give the carer's name.", field="carer_name")
    if has_carer and not (patient.carer_email or patient.carer_phone or patient.carer_address):
        raise Invalid("Give the carer's email, phone or postal address.", field="carer_email")
    field = "carer_address" if patient.carer_gets is CarerGets.ALL else "address"
    chosen = "channel" in given or "carer_gets" in given
    if chosen and patient.channel is Channel.POST and not getattr(patient, field):
        raise Invalid(later("Letters need a postal address."), field=field)


def _require_unused(tx: Transaction, patient: Patient) -> OldNumber | None:
    """The number may be an old one of their own, which is returned."""
    with tx.db.no_autoflush:
        old = tx.db.scalar(_OLD_NUMBER, {"key": patient.mrn_key})
    if old and old.patient_id != patient.id:
        raise RecordNumberTaken(patient.mrn)
    return old
