"""Our rows as FHIR resources. A Schedule is one resource's calendar."""

from collections.abc import Mapping

from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Resource, VisitType
from slotcall.core.patients import identifiers
from slotcall.core.patients.models import OldNumber, Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.fhir import limits

APPOINTMENT_STATUS = {
    AppointmentStatus.BOOKED: "booked",
    AppointmentStatus.ARRIVED: "arrived",
    AppointmentStatus.COMPLETED: "fulfilled",
    AppointmentStatus.NO_SHOW: "noshow",
    AppointmentStatus.CANCELLED: "cancelled",
}
URI = "urn:ietf:rfc:3986"
_RECORD_NUMBER = {
    "coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]
}


def of_patient(patient: Patient, _tx: Transaction) -> Json:
    """Names are stored whole, and are not split by guesswork."""
    contacts = {"email": patient.email, "phone": patient.phone}
    telecom = [{"system": system, "value": value} for system, value in contacts.items() if value]
    language = {"coding": [{"system": "urn:ietf:bcp:47", "code": patient.language}]}
    optional = {
        "telecom": telecom,
        "birthDate": patient.born_on,
        "deceasedBoolean": patient.deceased,
    }
    old = ({"use": "old"} | _identifier(each) for each in patient.old_numbers)
    return {
        "resourceType": "Patient",
        "id": str(patient.id),
        "identifier": [*_identifiers(patient), *old],
        "name": [{"text": patient.name}],
        "communication": [{"language": language, "preferred": True}],
    } | _given(optional)


def of_schedule(resource: Resource, _tx: Transaction) -> Json:
    return {
        "resourceType": "Schedule",
        "id": str(resource.id),
        "active": resource.active,
        "serviceCategory": [{"text": resource.department.name}],
        "actor": [{"display": resource.name}],
    }


def of_slot(slot: Slot, tx: Transaction) -> Json:
    status = "free"
    if slot.appointment_id:
        status = "busy"
    elif slot.reserved or slot.planned:
        status = "busy-unavailable"
    elif slot.held_until and slot.held_until > tx.now:
        status = "busy-tentative"
    kept_for = [limits.concept_of(tx.get(VisitType, each)) for each in slot.visit_type_ids]
    return {
        "resourceType": "Slot",
        "id": str(slot.id),
        "schedule": {"reference": f"Schedule/{slot.resource_id}"},
        "status": status,
        "start": slot.start.isoformat(),
        "end": slot.end.isoformat(),
    } | _given({"serviceType": kept_for})


def of_appointment(appointment: Appointment, tx: Transaction) -> Json:
    referral, period = appointment.referral, limits.period_of(appointment.referral)
    is_pending = referral.awaits_master and appointment.status is AppointmentStatus.BOOKED
    optional = {
        "description": referral.note,
        "serviceType": referral.visit_type and [limits.concept_of(referral.visit_type)],
        "requestedPeriod": period and [period],
        "patientInstruction": referral.instructions,
    }
    return {
        "resourceType": "Appointment",
        "id": str(appointment.id),
        "identifier": [{"system": URI, "value": f"urn:uuid:{appointment.uid}"}],
        "extension": limits.extensions_of(tx, referral),
        "status": "pending" if is_pending else APPOINTMENT_STATUS[appointment.status],
        "serviceCategory": [{"text": referral.department.name}],
        "start": appointment.start.isoformat(),
        "end": appointment.end.isoformat(),
        "minutesDuration": referral.minutes,
        "basedOn": [{"reference": f"ServiceRequest/{referral.id}"}],
        "participant": [
            {"actor": actor, "status": "accepted"}
            for actor in (_reference(referral.patient), {"display": appointment.resource.name})
        ],
    } | _given(optional)


def of_service_request(referral: Referral, tx: Transaction) -> Json:
    optional = {
        "code": referral.visit_type and limits.concept_of(referral.visit_type),
        "occurrencePeriod": limits.period_of(referral),
        "patientInstruction": referral.instructions,
        "note": referral.note and [{"text": referral.note}],
    }
    present, status = referral.appointment, "on-hold" if referral.on_hold else "active"
    if present and present.status is AppointmentStatus.COMPLETED:
        status = "completed"
    return {
        "resourceType": "ServiceRequest",
        "id": str(referral.id),
        "extension": limits.extensions_of(tx, referral),
        "status": "revoked" if referral.status is ReferralStatus.WITHDRAWN else status,
        "intent": "order",
        "category": [{"text": referral.department.name}],
        "subject": _reference(referral.patient),
        "authoredOn": referral.referred_on.isoformat(),
    } | _given(optional)


def _reference(patient: Patient) -> Json:
    return {
        "reference": f"Patient/{patient.id}",
        "identifier": _identifier(patient),
        "display": patient.name,
    }


def _identifier(record: Patient | OldNumber) -> Json:
    return {"type": _RECORD_NUMBER, "value": record.mrn}


def _identifiers(patient: Patient) -> list[Json]:
    """The record number is first, with its issuer if a sender has named one."""
    found = []
    for each in patient.identifiers:
        system = identifiers.system_of(each.issuer)
        issuer = {
            "system": system,
            "assigner": not system and each.issuer and {"display": each.issuer},
        }
        found.append({"value": each.value} | _given(issuer))
    own = next((each for each in found if each["value"] == patient.mrn), {})
    return [own | _identifier(patient), *(each for each in found if each is not own)]


def _given(optional: Mapping[str, object]) -> Json:
    """FHIR allows no empty element."""
    return {name: value for name, value in optional.items() if value}
