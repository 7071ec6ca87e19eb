"""Erase all that says who a patient is. Their visits stay, nameless, so reports still add up."""

from uuid import uuid4

from sqlalchemy import ColumnElement, delete, select, update

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Delivery, Outbound
from slotcall.core.messages.models import Message, MessageStatus
from slotcall.core.patients.models import (
    CARER,
    ERASED,
    CarerGets,
    Channel,
    Engagement,
    Identifier,
    OldNumber,
    Patient,
)
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Availability,
    KeptBid,
    Link,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction, apply_change
from slotcall.features.clinic_day.models import ClinicDay, Visit
from slotcall.features.exchange.models import ImportTrouble, Inbound, Order, Upload
from slotcall.features.exchange.sheets import uploads
from slotcall.features.lifecycle import diary
from slotcall.features.privacy.export import rows_about
from slotcall.features.sending.models import TextReply
from slotcall.features.theatre.models import Surgery, TheatreDay


class StillExpected(Conflict):
    pass


def erase(tx: Transaction, patient_id: int) -> None:
    diary.lock(tx, [patient_id])
    patient = tx.locked(Patient, patient_id)
    _require_nothing_to_come(tx, patient)
    theirs = rows_about(patient)
    for referral in tx.db.scalars(select(Referral).where(theirs[Referral])).all():
        if referral.status is ReferralStatus.WAITING:
            referrals.withdraw(tx, referral.id)
        referral.note = referral.hold_reason = referral.reference = referral.write_back = None
    texted = select(Message.recipient).where(theirs[Message])
    from_an_old_number = TextReply.patient_id.is_(None), TextReply.number.in_(texted)
    tx.db.execute(delete(TextReply).where(*from_an_old_number))
    exchanged = Inbound, Outbound, Order, OldNumber, Identifier
    for table in (Message, TextReply, Link, Availability, KeptBid, Engagement, *exchanged):
        tx.db.execute(delete(table).where(theirs[table]))
    tx.db.execute(
        update(Appointment)
        .where(theirs[Appointment])
        .values(reference=None, override_reason=None, undo=None)
    )
    tx.db.execute(
        update(Surgery).where(theirs[Surgery]).values(displaced=False, reference=None, note=None)
    )
    _forget_imports(tx)
    nameless = {"name": "Erased patient", "mrn": ERASED + uuid4().hex, "channel": Channel.NONE}
    details = "email", "phone", "address", "born_on", "old_keys", *CARER
    apply_change(patient, dict.fromkeys(details) | nameless | {"carer_gets": CarerGets.NOTHING})
    patient.corrected = []
    _forget_deliveries(tx, patient, theirs[Delivery])
    log.record(tx, "patient.erased", patient.id)


def _forget_deliveries(tx: Transaction, erased: Patient, theirs: ColumnElement[bool]) -> None:
    """A change that another system has yet to get stays until it has, without their number."""
    nameless = {"mrn": erased.mrn, "override_reason": None}
    tx.db.execute(delete(Delivery).where(theirs, Delivery.status == MessageStatus.SENT))
    for each in tx.db.scalars(select(Delivery).where(theirs)).all():
        each.event = each.event | {"data": each.event["data"] | nameless}


def _require_nothing_to_come(tx: Transaction, patient: Patient) -> None:
    theirs = rows_about(patient)
    coming = {
        "an appointment": select(Appointment.id).where(
            theirs[Appointment],
            Appointment.status == AppointmentStatus.BOOKED,
            Appointment.end > tx.now,
        ),
        "a surgery": select(Surgery.id)
        .join(TheatreDay)
        .where(
            theirs[Surgery], ~Surgery.cancelled, Surgery.ended_at.is_(None), TheatreDay.end > tx.now
        ),
        "a clinic visit": select(Visit.id)
        .join(ClinicDay)
        .where(theirs[Visit], Visit.appointment_id.is_(None), ClinicDay.end > tx.now),
    }
    for what, query in coming.items():
        if tx.db.scalar(query.limit(1)):
            raise StillExpected(f"The patient has {what} to come. Cancel that first.")
    if tx.count(outbound.WAITING.where(theirs[Outbound])):
        raise StillExpected("The master schedule has yet to accept a change for this patient.")


def _forget_imports(tx: Transaction) -> None:
    """A file or its report can name them in any spelling, so none is kept."""
    tx.db.execute(update(ImportTrouble).values(remarks=[]))
    for upload in tx.db.scalars(
        select(Upload).order_by(Upload.id).with_for_update(of=Upload)
    ).all():
        uploads.forget(tx, upload)
