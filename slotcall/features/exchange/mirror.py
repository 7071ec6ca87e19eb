"""Copy in what the hospital's master system has done. It has told the patient itself."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.common.spelling import folded
from slotcall.core.booking import (
    appointments,
    claims,
    conflicts,
    referral_changes,
    slots,
    spans,
    timetable,
)
from slotcall.core.booking.blocks import cut, merge, missing_slots
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import CancellationIn, SpanIn
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Block, Department, Resource, VisitType
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.lifecycle import contacts, deaths


def begin(tx: Transaction) -> Transaction:
    """Every department is locked at once: which ones a message concerns shows only later."""
    tx.lock(Department, tx.db.scalars(select(Department.id)).all())
    return replace(tx, silent=True, mirroring=True)


def known_patient(tx: Transaction, mrn: str) -> Patient | None:
    return tx.db.scalar(select(Patient).where(records.numbered(mrn.strip())))


def patient(tx: Transaction, mrn: str, *, died: bool = False, **details: str | None) -> Patient:
    """Add or update them. What the other system leaves out is kept, and only staff undo a death."""
    given = {name: value for name, value in details.items() if value}
    if (found := known_patient(tx, mrn)) is None:
        if "name" not in given:
            raise Invalid("The patient is not known here, and has no name.")
        found = records.add(tx, validated(PatientIn, mrn=mrn, **given))
    elif found.mrn_key == folded(mrn.strip()):  # An old number brings the duplicate's details.
        contacts.change(tx, found.id, validated(PatientChange, **given))
    return deaths.record(tx, found.id) if died else found


def typed(tx: Transaction, department: Department, spellings: Iterable[str | None]) -> Json:
    """A referral's `visit_type_id`, from the first of these that is a type's code or name."""
    known = visit_types.by_spelling(visit_types.of(tx, department.id))
    found = (known.get(folded(each or "")) for each in spellings)
    return next(({"visit_type_id": each.id} for each in found if each), {})


def resource_named(tx: Transaction, names: list[str], department_id: int | None) -> Resource:
    """The first name that matches. A department with one resource needs none."""
    own = select(Resource).where(
        Resource.department_id == (department_id or Resource.department_id)
    )
    resources = tx.db.scalars(own).all()
    for name in names:
        found = [each for each in resources if folded(each.name) == folded(name)]
        if len(found) > 1:
            raise Invalid(f"Several departments have a {name}. Send `department_id` too.")
        if found:
            return found[0]
    in_use = [each for each in resources if each.active]
    if department_id and len(in_use) == 1 and not names:
        return in_use[0]
    raise Invalid(
        f"No resource is named {' or '.join(names)}." if names else "It names no resource."
    )


def add_slots(tx: Transaction, resource: Resource, start: datetime, end: datetime) -> list[Slot]:
    """Those of the span's slots that are missing."""
    slot = resource.department.slot
    if (end - start) % slot or end <= start:
        raise slots.NotWholeSlots(
            f"It is not a whole number of {resource.department.slot_minutes}-minute slots."
        )
    if (end - start) / slot > slots.MOST_SLOTS_AT_ONCE:
        raise slots.TooManySlots
    missing = merge(missing_slots(tx, resource, start, end))
    return [each for block in missing for each in spans.add_span(tx, SpanIn(**block._asdict()))]


def find(
    tx: Transaction, person: Patient, reference: str | None, start: datetime | None
) -> Appointment | None:
    """By the other system's id or, for one that it has not named before, by its time."""
    newest = select(Appointment).order_by(Appointment.id.desc()).limit(1)
    if reference and (found := tx.db.scalar(newest.where(Appointment.reference == reference))):
        if found.referral.patient_id != person.id:
            raise Invalid("That appointment belongs to another patient here.")
        return found
    own = select(Referral.id).where(Referral.patient_id == person.id)
    unnamed = Appointment.reference.is_(None), Appointment.stands
    at_that_time = Appointment.referral_id.in_(own), Appointment.start == start
    if found := tx.db.scalar(newest.where(*at_that_time, *unnamed)):
        found.reference = reference
    return found


def could_be(
    own_type: VisitType | None,
    own_note: str | None,
    type_id: int | None,
    note: str | None,
    resource_id: int | None = None,
) -> bool:
    """Whether a referral could be the visit that another system names by a type or a note.

    Taking one for another would end the wrong wait, so one that has a type needs some sign.
    """
    if own_type is None or own_type.id == type_id:
        return True
    if note or type_id:
        return bool(note) and folded(note or "") == folded(own_note or "")
    return resource_id is None or resource_id in (own_type.resource_ids or [resource_id])


def referral(
    tx: Transaction,
    person: Patient,
    department: Department,
    note: str | None,
    terms: Json,
    *,
    booked_on: Resource | None = None,
) -> Referral:
    """The one that the patient is waiting on, or a new one. `terms` are fields that it is given."""
    own = referrals.waiting_list(department.id).where(Referral.patient_id == person.id)
    type_id, resource_id = terms.get("visit_type_id"), booked_on.id if booked_on else None
    waiting = [
        each
        for each in tx.db.scalars(own)
        if could_be(each.visit_type, each.note, type_id, note, resource_id)
    ]
    same_type = [each for each in waiting if type_id and each.visit_type_id == type_id]
    alike = [each for each in waiting if folded(each.note or "") == folded(note or "")]
    both = [each for each in alike if each in same_type]
    # A request for a type is for another visit than one with some other note. A booking may not be.
    only = [
        each for each in waiting if len(waiting) == 1 and (booked_on or not (type_id and each.note))
    ]
    if found := both or same_type or alike or only:
        if found[0].visit_type:  # Staff may have made it more exact than the other system's.
            terms = terms | {"visit_type_id": found[0].visit_type_id}
        referral_changes.edit(tx, found[0], validated(ReferralChange, **terms))
        return found[0]
    usual = {"priority": 1, "minutes": None if type_id else department.slot_minutes}
    need = usual | {"note": note and note[:200]} | terms
    return referrals.add(
        tx, validated(ReferralIn, patient_id=person.id, department_id=department.id, **need)
    )


def place(
    tx: Transaction,
    person: Patient,
    present: Appointment | None,
    resource: Resource,
    span: tuple[datetime, datetime | None],
    note: str | None,
    terms: Json,
) -> Appointment:
    """Book it, or move `present`. With no end, it keeps its length, or has its type's or one slot.

    It may break the referral's limits, and is then listed for staff.
    """
    (start, end), department = span, resource.department
    if end:
        terms = terms | {"minutes": -((start - end) // timedelta(minutes=1))}
        if not 1 <= terms["minutes"] <= MINUTES_PER_DAY:
            raise Invalid("It must end after it starts, and within a day.")
    if present and present.status is AppointmentStatus.NO_SHOW and present.start == start:
        return present
    present = present if present and present.stands else None
    if present and present.referral.department_id != department.id:
        if present.status is not AppointmentStatus.NO_SHOW:
            cancel(tx, present)
        present = None
    if present is None:
        own = referral(tx, person, department, note, terms, booked_on=resource)
    else:
        own, slots_before = present.referral, present.referral.visit_slots
        referral_changes.edit(tx, own, validated(ReferralChange, **terms))
        if (present.resource, present.start, slots_before) == (resource, start, own.visit_slots):
            claims.resize(tx, present)
            conflicts.review(tx, Appointment.id == present.id)
            return present
        if present.status is AppointmentStatus.NO_SHOW:
            appointments.require_bookable(tx, own)
        elif present.status is not AppointmentStatus.BOOKED:
            raise appointments.CannotChange("Its attendance is already recorded here.")
        elif department.today(start) != department.today(present.start):
            present.combination_id = None
        appointments.give_up(present, start)
    slots.require_future(tx, start, department)
    # Outside any weekly hours the slots are extra, so that they are never offered to others.
    needed = Block(resource.id, start, start + own.visit_slots * department.slot)
    by_the_hours = map(timetable.kept_for(tx, resource), cut(needed, department.slot))
    if resource.active and None not in by_the_hours:
        add_slots(tx, resource, start, needed.end)
    return place_all(tx, [Placing(own, resource, start)])[0].appointment


def cancel(tx: Transaction, appointment: Appointment) -> None:
    """The other system decides whether there is another visit, so the referral goes too."""
    if appointment.stands:
        appointments.cancel(tx, appointment.id, CancellationIn(withdraw_referral=True))
