"""Pass each change of an appointment on: to the webhooks, and to the worklist."""

from uuid import uuid4

from pydantic_core import to_jsonable_python
from sqlalchemy import select

from slotcall.core.changes.models import Delivery, Task, Webhook
from slotcall.core.changes.outbound import is_written_back
from slotcall.core.departments.models import Block, Resource
from slotcall.core.departments.schemas import BlockOut
from slotcall.core.referrals.models import Appointment
from slotcall.core.referrals.schemas import AppointmentOut
from slotcall.core.store.service import Transaction

TO_COPY = ("appointment.booked", "appointment.moved", "appointment.cancelled")


def announce(tx: Transaction, action: str, appointment: Appointment, left: Block | None) -> None:
    if tx.mirroring:
        return
    referral = appointment.referral
    if referral.department.keeps_worklist and action in TO_COPY and not is_written_back(referral):
        tx.db.add(_task(tx, action, appointment, left))
    # A round makes hundreds of changes, and should ask only once.
    if "webhook_ids" not in tx.db.info:
        tx.db.info["webhook_ids"] = tx.db.scalars(select(Webhook.id)).all()
    for webhook_id in tx.db.info["webhook_ids"]:
        event = {"type": action, "timestamp": tx.now, "data": _data(appointment, left)}
        tx.db.add(
            Delivery(
                webhook_id=webhook_id,
                appointment_id=appointment.id,
                uid=f"msg_{uuid4().hex}",
                event=to_jsonable_python(event),
                created_at=tx.now,
                due_at=tx.now,
            )
        )


def _task(tx: Transaction, action: str, appointment: Appointment, left: Block | None) -> Task:
    return Task(
        department_id=appointment.referral.department_id,
        appointment_id=appointment.id,
        action=action.partition(".")[2],
        resource=appointment.resource.name,
        start=appointment.start,
        end=appointment.end,
        from_resource=left and tx.get(Resource, left.resource_id).name,
        from_start=left and left.start,
        created_at=tx.now,
    )


def _data(appointment: Appointment, left: Block | None) -> dict[str, object]:
    referral = appointment.referral
    return dict(AppointmentOut.model_validate(appointment)) | {
        "sequence": appointment.sequence,
        "awaits_master": referral.awaits_master,
        "reference": appointment.reference,
        "department_id": referral.department_id,
        "resource": appointment.resource.name,
        "patient_id": referral.patient_id,
        "mrn": referral.patient.mrn,
        "moved_from": left and BlockOut.model_validate(left),
    }
