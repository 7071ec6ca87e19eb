"""STOP belongs to a phone number: it holds for all who share it, and stays when they move on."""

from sqlalchemy import delete, select

from slotcall.common import phones
from slotcall.common.tokens import digest
from slotcall.core.audit import log
from slotcall.core.patients.models import OptOut, Patient
from slotcall.core.store.db import upsert
from slotcall.core.store.service import Transaction

_DIGITS_THAT_NEVER_VARY = 7
"""The last of a number. Those before them depend on how it is written."""


def number_of(tx: Transaction, phone: str | None) -> str | None:
    return phones.normal(phone, tx.settings.phone_region) if phone else None


def is_stopped(tx: Transaction, number: str | None) -> bool:
    stopped = select(OptOut.id).where(OptOut.number_hash == digest(number or ""))
    return bool(number and tx.db.scalar(stopped))


def owners(tx: Transaction, number: str) -> list[Patient]:
    ending = Patient.phone.like("%".join(["", *number[-_DIGITS_THAT_NEVER_VARY:], ""]))
    alike = tx.db.scalars(select(Patient).where(ending).order_by(Patient.id))
    return [each for each in alike if number_of(tx, each.phone) == number]


def put(tx: Transaction, number: str, *, stopped: bool) -> None:
    _store(tx, number, stopped=stopped)
    for patient in owners(tx, number):
        if patient.sms_opted_out != stopped:
            patient.sms_opted_out = stopped
            log.record(tx, "patient.changed", patient.id, fields=["sms_opted_out"])


def follow(tx: Transaction, patient: Patient, old_phone: str | None, *, was_stopped: bool) -> None:
    """After an edit. An opt-out that was set by hand is for the number that they now have."""
    old, new = number_of(tx, old_phone), number_of(tx, patient.phone)
    if old and was_stopped and old != new:
        _store(tx, old, stopped=True)  # Before schema 0011, only the patient's record said so.
    if patient.sms_opted_out != was_stopped:
        if new:
            put(tx, new, stopped=patient.sms_opted_out)
    elif old != new:
        patient.sms_opted_out = is_stopped(tx, new) or (was_stopped and old is None)


def _store(tx: Transaction, number: str, *, stopped: bool) -> None:
    hashed = digest(number)
    if stopped:
        tx.db.execute(upsert(tx.db, OptOut).values(number_hash=hashed).on_conflict_do_nothing())
    else:
        tx.db.execute(delete(OptOut).where(OptOut.number_hash == hashed))
