"""All that is stored about one patient."""

from pydantic_core import to_jsonable_python
from sqlalchemy import ColumnElement, select

from slotcall.core.audit import log
from slotcall.core.audit.models import AuditEntry
from slotcall.core.changes.models import Delivery, Outbound, Task
from slotcall.core.messages.models import Mention, Message
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Availability, KeptBid, Link, Referral
from slotcall.core.store.db import Json, Table
from slotcall.core.store.service import Transaction
from slotcall.features.calls.models import Invitation, Outcome
from slotcall.features.exchange.models import Inbound
from slotcall.features.lifecycle.merging import FOLLOWING

_NOT_THEIRS_TO_SEE = {
    "token_hash",
    "salt",
    "mrn_key",
    "number_key",
    "name_key",
    "old_keys",
    "terms",
    "undo",
    "lost_to",
}


def rows_about(patient: Patient) -> dict[type[Table], ColumnElement[bool]]:
    referrals = select(Referral.id).where(Referral.patient_id == patient.id)
    appointments = select(Appointment.id).where(Appointment.referral_id.in_(referrals))
    numbers = [patient.mrn_key, *(each.mrn_key for each in patient.old_numbers)]
    ids = [patient.id, *(each.former_id for each in patient.old_numbers)]
    heard = select(Inbound.id).where
    # A union, since with OR the database would read every message.
    messages = heard(Inbound.appointment_id.in_(appointments)).union(
        heard(Inbound.mrn_key.in_(numbers))
    )
    by_referral = Appointment, Availability, KeptBid, Link, Invitation, Outcome
    return {
        Patient: Patient.id == patient.id,
        **{table: table.patient_id == patient.id for table in FOLLOWING},
        **{table: table.referral_id.in_(referrals) for table in by_referral},
        **{table: table.appointment_id.in_(appointments) for table in (Delivery, Task, Outbound)},
        Mention: Mention.message_id.in_(select(Message.id).filter_by(patient_id=patient.id)),
        Inbound: Inbound.id.in_(messages),
        AuditEntry: (AuditEntry.subject == "patient") & AuditEntry.subject_id.in_(ids),
    }


def export(tx: Transaction, patient_id: int) -> Json:
    found: Json = {"exported_at": tx.now}
    for table, theirs in rows_about(tx.get(Patient, patient_id)).items():
        columns = (each for each in table.__table__.c if each.name not in _NOT_THEIRS_TO_SEE)
        rows = tx.db.execute(select(*columns).where(theirs).order_by(table.id))
        found[table.__tablename__] = [row._asdict() for row in rows]
    log.record(tx, "patient.exported", patient_id)
    return dict(to_jsonable_python(found))
