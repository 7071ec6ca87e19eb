"""Log who reads a patient's record."""

from collections.abc import Iterable, Mapping

from pydantic import TypeAdapter, ValidationError
from sqlalchemy import Select, bindparam, select

from slotcall.common.fields import Id
from slotcall.core.audit import log
from slotcall.core.messages.models import Message
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store.service import Actor, Service
from slotcall.features.clinic_day.models import Visit
from slotcall.features.combinations.models import BookingRequest
from slotcall.features.theatre.models import Surgery

_AS_ID = TypeAdapter[int](Id)
_ID = bindparam("asked", type_=Patient.id.type)
# By the path's parameter, so that a new page about one patient is logged without being told to.
_WHOSE: dict[str, Select[int | None]] = {
    "patient_id": select(Patient.id).where(Patient.id == _ID),
    "referral_id": select(Referral.patient_id).where(Referral.id == _ID),
    "appointment_id": select(Referral.patient_id).join(Appointment).where(Appointment.id == _ID),
    "servicerequest_id": select(Referral.patient_id).where(Referral.id == _ID),
    "series_id": select(Referral.patient_id).where(Referral.series_id == _ID).limit(1),
    "message_id": select(Message.patient_id).where(Message.id == _ID),
    "request_id": select(BookingRequest.patient_id).where(BookingRequest.id == _ID),
    "surgery_id": select(Surgery.patient_id).where(Surgery.id == _ID),
    "visit_id": select(Visit.patient_id).where(Visit.id == _ID),
}


def log_record(service: Service, actor: Actor, route: str, path: Mapping[str, str]) -> None:
    if "kind" in path and "resource_id" in path:  # FHIR
        path = {f"{path['kind'].lower()}_id": path["resource_id"]}
    for name in path.keys() & _WHOSE.keys():
        with service.reading(actor) as tx:
            patient_id = tx.db.scalar(_WHOSE[name], {"asked": _number(path[name])})
        if patient_id:
            with service.writing(actor) as tx:
                log.record(tx, "patient.read", patient_id, through=route)


def log_list(service: Service, actor: Actor, patient_ids: Iterable[int]) -> None:
    if shown := list(patient_ids):
        with service.writing(actor) as tx:
            log.record(tx, "list.read", 0, patient_ids=shown)


def _number(written: str) -> int:
    """As the route will read it, so that no other spelling of an id goes unlogged."""
    try:
        return _AS_ID.validate_python(written)
    except ValidationError:
        return 0
