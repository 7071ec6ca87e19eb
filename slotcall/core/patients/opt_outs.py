"""STOP belongs to a phone number: it holds for all who share it, and stays when they move on.

So does being a landline.
"""

from datetime import datetime, timedelta

from sqlalchemy import delete, select
from sqlalchemy.orm import QueryableAttribute

from slotcall.common import phones
from slotcall.common.tokens import digest
from slotcall.core.audit import log
from slotcall.core.patients.models import OptOut, Patient
from slotcall.core.store.db import upsert
from slotcall.core.store.service import Transaction

LANDLINE_FOR = timedelta(days=30)
"""Not for ever: a number can pass to a mobile, and a carrier can be wrong."""
_DIGITS_THAT_NEVER_VARY = 7
"""The last of a number. Those before them depend on how it is written."""


def number_of(tx: Transaction, phone: str | None) -> str | None:
    return phones.normal(phone, tx.settings.phone_region) if phone else None


def is_stopped(tx: Transaction, number: str | None) -> bool:
    stopped = select(OptOut.id).filter_by(number_hash=digest(number or ""), until=None)
    return bool(number and tx.db.scalar(stopped))


def takes_texts(tx: Transaction, number: str) -> bool:
    holds = OptOut.until.is_(None) | (OptOut.until > tx.now)
    return not tx.db.scalar(select(OptOut.id).where(OptOut.number_hash == digest(number), holds))


def note_landline(tx: Transaction, number: str) -> None:
    if not is_stopped(tx, number):
        _store(tx, number, until=tx.now + LANDLINE_FOR)


def owners(
    tx: Transaction, number: str, phone: QueryableAttribute[str | None] = Patient.phone
) -> list[Patient]:
    ending = phone.like("%".join(["", *number[-_DIGITS_THAT_NEVER_VARY:], ""]))
    alike = tx.db.execute(select(Patient, phone).where(ending).order_by(Patient.id))
    return [patient for patient, written in alike if number_of(tx, written) == number]


def put(tx: Transaction, number: str, *, stopped: bool) -> None:
    if stopped:
        _store(tx, number)
    else:
        tx.db.execute(delete(OptOut).where(OptOut.number_hash == digest(number)))
    for patient in owners(tx, number):
        if patient.sms_opted_out != stopped:
            patient.sms_opted_out = stopped
            log.record(tx, "patient.changed", patient.id, fields=["sms_opted_out"])


def follow(tx: Transaction, patient: Patient, old_phone: str | None, *, was_stopped: bool) -> None:
    """After an edit. An opt-out that was set by hand is for the number that they now have."""
    old, new = number_of(tx, old_phone), number_of(tx, patient.phone)
    if old and was_stopped and old != new:
        _store(tx, old)  # Before schema 0011, only the patient's record said so.
    if patient.sms_opted_out != was_stopped:
        if new:
            put(tx, new, stopped=patient.sms_opted_out)
    elif old != new:
        patient.sms_opted_out = is_stopped(tx, new) or (was_stopped and old is None)


def _store(tx: Transaction, number: str, until: datetime | None = None) -> None:
    new = upsert(tx.db, OptOut).values(number_hash=digest(number), until=until)
    tx.db.execute(new.on_conflict_do_update(index_elements=["number_hash"], set_={"until": until}))
