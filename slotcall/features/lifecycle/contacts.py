"""Changes to a patient's record that their links and messages must follow."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import select

from slotcall.common.errors import Conflict
from slotcall.common.language import later
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients import opt_outs, records
from slotcall.core.patients.models import WHERE_MESSAGES_GO, Patient
from slotcall.core.patients.schemas import Preferences
from slotcall.core.store import due
from slotcall.core.store.db import in_parts
from slotcall.core.store.service import Transaction
from slotcall.features.lifecycle import diary
from slotcall.features.sending import again

_GUARDED = {*WHERE_MESSAGES_GO, "mrn", "born_on"}
"""A record number decides whom other systems' visits go to, and a date of birth guards links."""


class SharedPatient(Conflict):
    pass


def change(tx: Transaction, patient_id: int, details: Preferences) -> Patient:
    patient = tx.locked(Patient, records.get(tx, patient_id).id)
    given = details.model_dump(exclude_unset=True, include=_GUARDED)
    redirected = [name for name, value in given.items() if getattr(patient, name) != value]
    if not redirected:
        return records.change(tx, patient.id, details)
    if tx.actor.confine and _is_written_to_by_others(tx, patient):
        raise SharedPatient(
            later(
                "Another department also writes to this patient. "
                "Ask staff who work for the whole hospital to change this."
            ),
            field=redirected[0],
        )
    had = addresses_of(patient, tx.settings)
    records.change(tx, patient.id, details)
    again.follow_correction(tx, patient, had)
    return patient


@contextmanager
def changing_in_bulk(tx: Transaction, patient_ids: Iterable[int]) -> Iterator[None]:
    """Around a write that goes past the records. It reads only those with something to follow."""
    written_to = due.any_row(Message, Message.patient_id == Patient.id)
    wanted = (
        select(Patient)
        .where(written_to | Patient.sms_opted_out)
        .execution_options(populate_existing=True)
    )

    def read(ids: Iterable[int]) -> list[Patient]:
        return [
            each
            for part in in_parts(ids)
            for each in tx.db.scalars(wanted.where(Patient.id.in_(part)))
        ]

    before = {
        each.id: (_where_to(each), each.phone, addresses_of(each, tx.settings))
        for each in read(patient_ids)
    }
    yield
    for patient in read(before):
        where_to, phone, had = before[patient.id]
        if _where_to(patient) != where_to:
            opt_outs.follow(tx, patient, phone, was_stopped=patient.sms_opted_out)
            again.follow_correction(tx, patient, had)
    tx.db.flush()


def _where_to(patient: Patient) -> list[object]:
    return [getattr(patient, name) for name in WHERE_MESSAGES_GO]


def _is_written_to_by_others(tx: Transaction, patient: Patient) -> bool:
    """Whoever could redirect those messages would get their links."""
    coming = diary.of(tx, patient.id)
    of_use = select(Message).where(
        Message.patient_id == patient.id,
        (Message.status == MessageStatus.PENDING) | (Message.link_needed_until > tx.now),
    )
    theirs = *coming.waiting, *coming.appointments, *coming.clinic_visits, *tx.db.scalars(of_use)
    return not all(map(tx.sees, theirs))
