"""$hold and $book. Unlike what a Bundle brings, these are our own bookings, under our rules."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid, NotFound, validated
from slotcall.core.booking import appointments, eligibility, holds
from slotcall.core.booking.blocks import cut
from slotcall.core.booking.schemas import AppointmentIn, CancellationIn, PlaceIn
from slotcall.core.booking.slots import SlotTaken
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Block, Resource
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.combinations.requests import HOLD
from slotcall.features.exchange import waits
from slotcall.features.exchange.fhir import proposals, resources, search, shapes
from slotcall.features.exchange.fhir.arguments import (
    PATIENT,
    Arguments,
    as_number,
    own_id,
    patient_at,
    patient_in,
)
from slotcall.features.exchange.fhir.bundles import outcome
from slotcall.features.exchange.fhir.contents import target_of
from slotcall.features.exchange.fhir.proposals import Proposal
from slotcall.features.exchange.names import resource_named

_APPOINTMENT = ("appointment-reference", "appointment-resource")
_FIXED = ("service_type", "minutes_duration", "based_on", "slot")


def hold(tx: Transaction, arguments: Arguments) -> Json:
    """It replaces whatever else is held for the patient in that department."""
    arguments.require_only(("appointment-reference", *PATIENT))
    notes: list[str] = []
    proposal = _referred_to(tx, arguments)
    referral = _locked_referral(tx, proposal, arguments, None, notes)
    start, until = proposal.start, tx.now + HOLD
    proposal = Proposal.of(referral, start, proposal.resource_id)  # Now it names its patient.
    proposals.require_placeable(tx, referral)
    with _as_unavailable():
        resource = tx.get(Resource, proposal.resource_id)
        for refusal in eligibility.refusals(referral, resource, start, tx.now).values():
            raise refusal
    holds.release(tx, referral.patient_id, [referral.department_id])
    is_open = proposal in proposals.open_to(tx, referral, start, start + referral.length)
    if not (is_open and holds.place(tx, referral.patient_id, _to_hold(proposal, referral), until)):
        raise SlotTaken("That time is not free for this visit. Use $find again.")
    notes.append(f"It is held until {until.isoformat(timespec='seconds')}.")
    return _reply(tx, proposals.render(tx, proposal, referral, "pending"), notes)


def book(tx: Transaction, arguments: Arguments) -> Json:
    """Book, move or cancel. A repeat finds its work done, and changes nothing."""
    arguments.require_only((*_APPOINTMENT, *PATIENT, "comment"))
    notes = ["The comment is not kept."] if arguments.one("comment") else []
    argument = arguments.one(*_APPOINTMENT)
    if argument is None or argument.name == "appointment-reference":
        return _reply(tx, _take(tx, _referred_to(tx, arguments), arguments, None, notes), notes)
    given = validated(shapes.Appointment, **argument.resource)
    if appointment_id := as_number(given.id or ""):
        return _reply(tx, _change(tx, appointment_id, arguments, given, notes), notes)
    if given.status not in ("proposed", "pending", "cancelled"):
        raise Invalid(
            "To book a proposed Appointment, its status must be pending. "
            "To move a visit, send the booked Appointment with its own id."
        )
    return _reply(tx, _take(tx, Proposal.named(given.id or ""), arguments, given, notes), notes)


def failure(tx: Transaction, refusal: Conflict) -> Json:
    """The profile says that a time which cannot be had is not found."""
    is_settled = isinstance(refusal, appointments.CannotChange | referrals.NotWaiting)
    code = "conflict" if is_settled else "not-found"
    return search.searchset(tx, [outcome("fatal", code, str(refusal))], 0)


def _referred_to(tx: Transaction, arguments: Arguments) -> Proposal:
    if (argument := arguments.one("appointment-reference")) is None:
        raise Invalid("Give an appointment-reference to an Appointment that $find has proposed.")
    return Proposal.named(own_id(tx, "Appointment", argument.reference.reference))


def _locked_referral(
    tx: Transaction,
    proposal: Proposal,
    arguments: Arguments,
    given: shapes.Appointment | None,
    notes: list[str],
) -> Referral:
    """The department is locked first, since looking for a patient locks them."""
    if proposal.referral_id:
        referral = referrals.locked(tx, proposal.referral_id)
        _patient(tx, referral.patient_id, arguments, given, notes)
        return referral
    _, visit_type = visit_types.locked(tx, proposal.visit_type_id)
    patient = _patient(tx, proposal.patient_id, arguments, given, notes)
    return _booked_by(tx, proposal, patient) or proposals.referral_for(tx, visit_type, patient)


def _booked_by(tx: Transaction, proposal: Proposal, patient: Patient) -> Referral | None:
    """A proposal for a visit type names no referral, so a repeat is known by its time."""
    own = select(Referral).filter_by(patient_id=patient.id, visit_type_id=proposal.visit_type_id)
    booked = [each for each in tx.db.scalars(own) if each.appointment]
    if found := next((each for each in booked if _is_at(each.appointment, proposal)), None):
        return found
    for each in booked:
        if any(left.start == proposal.start for left in each.times_given_up()):
            raise appointments.CannotChange(
                f"The patient's visit for ServiceRequest/{each.id} has moved from that time. "
                "For a second visit at that time, add a referral and use $find with it."
            )
    return None


def _patient(
    tx: Transaction,
    patient_id: int,
    arguments: Arguments,
    given: shapes.Appointment | None,
    notes: list[str],
) -> Patient:
    """Wherever a request names its patient, it must be the same one."""
    actors = [each.actor for each in given.participant] if given else []
    named = [
        patient_in(tx, arguments, notes),
        *(patient_at(tx, a) for a in actors if _is_patient(a)),
    ]
    ids = {patient_id, *(each.id for each in named if each)} - {0}
    if not ids:
        raise Invalid(f"It was proposed for no patient. Give a {' or a '.join(PATIENT)}.")
    if len(ids) > 1:
        raise Invalid("That Appointment is another patient's.")
    return records.living(tx, ids.pop())


def _is_patient(actor: shapes.Reference) -> bool:
    kind = target_of(actor.reference)[0] or actor.type
    return kind == "Patient" or "MR" in actor.identifier.type.names


def _is_at(appointment: Appointment | None, place: Proposal | PlaceIn) -> bool:
    there = place.resource_id, place.start
    return appointment is not None and (appointment.resource_id, appointment.start) == there


def _take(
    tx: Transaction,
    proposal: Proposal,
    arguments: Arguments,
    given: shapes.Appointment | None,
    notes: list[str],
) -> Json:
    referral = _locked_referral(tx, proposal, arguments, given, notes)
    if given and given.status == "cancelled":
        return _let_go(tx, proposal, referral)
    place = validated(PlaceIn, resource_id=proposal.resource_id, start=proposal.start)
    served = proposals.render(tx, proposal, referral, "pending")
    if given and _place(tx, given, served, referral) != place:
        raise Invalid("Its time or resource is not the one proposed. Use $find for another.")
    if (present := referral.appointment) and _is_at(present, proposal):
        return resources.of_appointment(present, tx)
    if not referral.id:
        terms = {"visit_type_id": referral.visit_type_id}
        referral = waits.refer(tx, referral.patient, referral.department, None, terms, None)
    with _as_unavailable():
        booked = appointments.book(tx, AppointmentIn(referral_id=referral.id, **dict(place)))
    return resources.of_appointment(booked, tx)


def _let_go(tx: Transaction, proposal: Proposal, referral: Referral) -> Json:
    if (present := referral.appointment) and _is_at(present, proposal):
        raise appointments.CannotChange(f"It is booked as Appointment/{present.id}. Cancel that.")
    # A later hold may have replaced this one, and must stay.
    if proposals.held_for(tx, referral).issuperset(_to_hold(proposal, referral)):
        holds.release(tx, referral.patient_id, [referral.department_id])
    return proposals.render(tx, proposal, referral, "cancelled")


def _to_hold(proposal: Proposal, referral: Referral) -> list[Block]:
    """Its slots, but for those that its present appointment has already."""
    slots = cut(proposals.block_of(proposal, referral), referral.department.slot)
    present = referral.appointment
    return [each for each in slots if not (present and present.block.overlaps(each))]


def _change(
    tx: Transaction,
    appointment_id: int,
    arguments: Arguments,
    given: shapes.Appointment,
    notes: list[str],
) -> Json:
    if given.status not in ("booked", "pending", "cancelled"):
        raise Invalid("Its status must be booked, to move it, or cancelled.")
    appointment = tx.get(Appointment, appointment_id)
    try:
        appointments.changeable(tx, appointment_id)
    except appointments.CannotChange:
        if (given.status, appointment.status) != ("cancelled", AppointmentStatus.CANCELLED):
            raise
    _patient(tx, appointment.referral.patient_id, arguments, given, notes)
    if given.status != "cancelled":
        place = _place(tx, given, resources.of_appointment(appointment, tx), appointment.referral)
        if _is_at(appointment, place):
            notes.append("Its start and its resource are the same, so nothing has changed.")
        with _as_unavailable():
            appointments.move(tx, appointment_id, place)
    elif appointment.status is not AppointmentStatus.CANCELLED:
        appointments.cancel(tx, appointment_id, CancellationIn())
    return resources.of_appointment(appointment, tx)


def _place(tx: Transaction, given: shapes.Appointment, served: Json, referral: Referral) -> PlaceIn:
    """Where the caller's copy has it. What visit it is, and how long, must be as we serve it."""
    ours = validated(shapes.Appointment, **served)
    if given.start is None:
        raise Invalid("The Appointment has no start.")
    is_resized = given.end not in (None, given.start + referral.length) and (
        (given.start, given.end) != (ours.start, ours.end)
    )
    if is_resized or any(getattr(given, n) not in (None, [], getattr(ours, n)) for n in _FIXED):
        raise Invalid(
            f"Only its start and its resource can change. It lasts {referral.calendar_minutes} "
            "minutes, and keeps its serviceType and its basedOn."
        )
    names = _resource_names(given) or _resource_names(ours)
    resource = resource_named(tx, names, referral.department_id)
    return PlaceIn(resource_id=resource.id, start=given.start)


def _resource_names(given: shapes.Appointment) -> list[str]:
    actors = (each.actor for each in given.participant if each.status != "declined")
    others = (each for each in actors if not _is_patient(each))
    return list(filter(None, (each.display or each.reference for each in others)))


@contextmanager
def _as_unavailable() -> Iterator[None]:
    """To the profile, a time that breaks a rule is no different from one that has gone."""
    try:
        yield
    except (Invalid, NotFound) as refusal:
        raise Conflict(str(refusal)) from refusal


def _reply(tx: Transaction, appointment: Json, notes: list[str]) -> Json:
    said = [outcome("information", "informational", " ".join(notes))] if notes else []
    return search.searchset(tx, [appointment, *said], 1)
