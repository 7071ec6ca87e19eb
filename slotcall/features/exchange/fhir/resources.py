"""Our rows as FHIR resources. A Schedule is one resource's calendar."""

from datetime import datetime

from slotcall.core.booking.models import Slot
from slotcall.core.departments.models import Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.db import Json

APPOINTMENT_STATUS = {
    AppointmentStatus.BOOKED: "booked",
    AppointmentStatus.ARRIVED: "arrived",
    AppointmentStatus.COMPLETED: "fulfilled",
    AppointmentStatus.NO_SHOW: "noshow",
    AppointmentStatus.CANCELLED: "cancelled",
}
_RECORD_NUMBER = {
    "coding": [{"system": "http://terminology.hl7.org/CodeSystem/v2-0203", "code": "MR"}]
}


def of_patient(patient: Patient, _now: datetime) -> Json:
    """Names are stored whole, and are not split by guesswork."""
    contacts = {"email": patient.email, "phone": patient.phone}
    telecom = [{"system": system, "value": value} for system, value in contacts.items() if value]
    language = {"coding": [{"system": "urn:ietf:bcp:47", "code": patient.language}]}
    optional = {"telecom": telecom, "birthDate": patient.born_on}
    return {
        "resourceType": "Patient",
        "id": str(patient.id),
        "identifier": [_identifier(patient)],
        "name": [{"text": patient.name}],
        "communication": [{"language": language, "preferred": True}],
    } | {name: value for name, value in optional.items() if value}


def of_schedule(resource: Resource, _now: datetime) -> Json:
    return {
        "resourceType": "Schedule",
        "id": str(resource.id),
        "active": True,
        "serviceCategory": [{"text": resource.department.name}],
        "actor": [{"display": resource.name}],
    }


def of_slot(slot: Slot, now: datetime) -> Json:
    status = "free"
    if slot.appointment_id:
        status = "busy"
    elif slot.reserved:
        status = "busy-unavailable"
    elif slot.held_until and slot.held_until > now:
        status = "busy-tentative"
    return {
        "resourceType": "Slot",
        "id": str(slot.id),
        "schedule": {"reference": f"Schedule/{slot.resource_id}"},
        "status": status,
        "start": slot.start.isoformat(),
        "end": slot.end.isoformat(),
    }


def of_appointment(appointment: Appointment, _now: datetime) -> Json:
    referral, patient = appointment.referral, appointment.referral.patient
    person = {
        "reference": f"Patient/{patient.id}",
        "identifier": _identifier(patient),
        "display": patient.name,
    }
    return {
        "resourceType": "Appointment",
        "id": str(appointment.id),
        "status": APPOINTMENT_STATUS[appointment.status],
        "serviceCategory": [{"text": referral.department.name}],
        "start": appointment.start.isoformat(),
        "end": appointment.end.isoformat(),
        "minutesDuration": referral.minutes,
        "participant": [
            {"actor": actor, "status": "accepted"}
            for actor in (person, {"display": appointment.resource.name})
        ],
    } | ({"description": referral.note} if referral.note else {})


def _identifier(patient: Patient) -> Json:
    return {"type": _RECORD_NUMBER, "value": patient.mrn}
