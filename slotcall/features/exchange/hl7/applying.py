"""Apply an SIU message once, or keep it with the cause."""

from contextlib import suppress
from hashlib import sha256

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid, Refusal
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import appointments
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import mirror
from slotcall.features.exchange.hl7.reading import Rejected, Siu, decoded
from slotcall.features.exchange.models import Inbound, InboundStatus
from slotcall.features.lifecycle import deaths

PLACING, CANCELLING, NO_SHOW = ("S12", "S13", "S14"), ("S15", "S17"), "S26"
_ATTENDANCE = {
    "started": AppointmentStatus.ARRIVED,
    "arrived": AppointmentStatus.ARRIVED,
    "complete": AppointmentStatus.COMPLETED,
}
_NOT_HL7 = Siu("MSH|^~\\&|")


def receive(tx: Transaction, body: bytes, department_id: int | None) -> str:
    """Return the acknowledgement. A message that failed before is tried again."""
    tx, text = mirror.begin(tx), decoded(body)
    if department_id:
        tx.get(Department, department_id)
    try:
        message = Siu(text)
    except Rejected:
        message = _NOT_HL7
    # A sender may stamp a message afresh when it repeats it, so the MSH segment does not count.
    digest = sha256(
        (message.event + text.partition("\r")[2] if message.control_id else text).encode()
    ).hexdigest()
    known = {"sender": message.sender, "control_id": message.control_id, "digest": digest}
    inbound = tx.db.scalar(select(Inbound).filter_by(**known))
    if inbound is None:
        event = f"{message.kind} {message.event}".strip()[:40]
        inbound = Inbound(
            **known, event=event, body=text, status=InboundStatus.FAILED, received_at=tx.now
        )
        with suppress(Invalid):
            inbound.mrn_key = folded(message.mrn)
        tx.db.add(inbound)
    code = "AA"
    if inbound.status is not InboundStatus.APPLIED:
        inbound.department_id = department_id
        code = _attempt(tx, inbound)
    return message.ack(code, inbound.cause, tx.now)


def retry(tx: Transaction, inbound_id: int) -> Inbound:
    tx = mirror.begin(tx)
    inbound = _unapplied(tx, inbound_id)
    _attempt(tx, inbound)
    return inbound


def dismiss(tx: Transaction, inbound_id: int) -> Inbound:
    inbound = _unapplied(tx, inbound_id)
    inbound.status = InboundStatus.DISMISSED
    log.record(tx, "hl7_message.dismissed", inbound.id)
    return inbound


def _unapplied(tx: Transaction, inbound_id: int) -> Inbound:
    inbound = tx.locked(Inbound, inbound_id)
    if inbound.status is InboundStatus.APPLIED:
        raise Conflict("This message has already been applied.")
    return inbound


def _attempt(tx: Transaction, inbound: Inbound) -> str:
    tx.db.flush()
    try:
        message = Siu(inbound.body)
        _require_acceptable(tx, message)
        if message.has_died and (person := mirror.known_patient(tx, message.mrn)):
            deaths.record(tx, person.id)  # This holds even if the rest cannot be applied.
        with tx.db.begin_nested():
            appointment = _apply(tx, message, inbound.department_id)
            _require_latest(tx, inbound, appointment)
    except Refusal as refusal:
        inbound.cause = str(refusal)
        return "AR" if isinstance(refusal, Rejected) else "AE"
    inbound.status, inbound.cause, inbound.appointment_id = (
        InboundStatus.APPLIED,
        None,
        appointment.id,
    )
    log.record(tx, "hl7_message.applied", inbound.id, appointment_id=appointment.id)
    return "AA"


def _require_acceptable(tx: Transaction, message: Siu) -> None:
    events = (*PLACING, *CANCELLING, NO_SHOW)
    if message.kind != "SIU" or message.event not in events:
        raise Rejected(
            f"This is {message.kind} {message.event}. Slotcall takes SIU {', '.join(events)}."
        )
    if message.count("MSH") > 1 or message.count("PID") != 1:
        raise Rejected("Send one message at a time, with one PID segment.")
    if not message.control_id:
        raise Rejected("MSH-10 has no control id.")
    used = select(Inbound.id).filter_by(
        sender=message.sender, control_id=message.control_id, status=InboundStatus.APPLIED
    )
    if tx.db.scalar(used.limit(1)):
        raise Rejected(
            f"The control id {message.control_id} was already used for a different message."
        )


def _require_latest(tx: Transaction, inbound: Inbound, appointment: Appointment) -> None:
    same = Appointment.id == appointment.id
    if appointment.reference:
        same |= Appointment.reference == appointment.reference
    later = select(Inbound.id).join(Appointment).where(same, Inbound.id > inbound.id)
    if tx.db.scalar(later.limit(1)):
        raise Conflict(
            "A later message about this appointment has been applied, so this one is outdated."
        )


def _apply(tx: Transaction, message: Siu, department_id: int | None) -> Appointment:
    if message.event in PLACING:
        return _place(tx, message, department_id)
    appointment = _known(tx, message, mirror.known_patient(tx, message.mrn))
    if message.event == NO_SHOW:
        return appointments.mark(tx, appointment.id, AppointmentStatus.NO_SHOW)
    mirror.cancel(tx, appointment)
    return appointment


def _place(tx: Transaction, message: Siu, department_id: int | None) -> Appointment:
    person = mirror.patient(tx, message.mrn, died=message.has_died, **message.details)
    present = mirror.find(tx, person, message.reference, None)
    if present and not message.resource_names:
        resource = present.resource
    else:
        resource = mirror.resource_named(tx, message.resource_names, department_id)
    if span := message.span(resource.department.zone):
        present = present or mirror.find(tx, person, message.reference, span[0])
        if present is None and message.event != "S12":
            _require_no_rival(tx, person, resource.department)
        terms = mirror.typed(tx, resource.department, message.visit_type_names)
        present = mirror.place(tx, person, present, resource, span, message.note, terms)
        present.reference = message.reference
    elif present is None or message.event != "S14":
        raise Invalid("It has no start in TQ1-7, SCH-11 or AIS-4.")
    if status := _ATTENDANCE.get(message.get("SCH", 25).lower()):
        appointments.mark(tx, present.id, status)
    return present


def _require_no_rival(tx: Transaction, person: Patient, department: Department) -> None:
    """Booking afresh would leave the patient with the old time too."""
    for each in _own(tx, person):
        if (
            each.reference is None
            and each.referral.department is department
            and each.start > tx.now
        ):
            raise Conflict(
                "It changes an appointment whose id is not known here, and the patient has one in "
                f"{department.name} that may be it. Move or cancel that one, and try again."
            )


def _known(tx: Transaction, message: Siu, person: Patient | None) -> Appointment:
    if person is None:
        raise Invalid(f"No patient has the record number {message.mrn}.")
    found = mirror.find(tx, person, message.reference, None)
    for zone in () if found else {each.referral.department.zone for each in _own(tx, person)}:
        span = message.span(zone)
        found = found or mirror.find(tx, person, message.reference, span and span[0])
    if found is None:
        raise Invalid("The patient has no appointment here with that id, or at that time.")
    return found


def _own(tx: Transaction, person: Patient) -> list[Appointment]:
    own = tx.db.scalars(select(Referral).where(Referral.patient_id == person.id))
    return [each.appointment for each in own if each.appointment]
