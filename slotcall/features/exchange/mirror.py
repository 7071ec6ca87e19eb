"""Copy in what the hospital's master system has done. It has told the patient itself."""

from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking import appointments, slots
from slotcall.core.booking.blocks import cut, merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import CancellationIn, SpanIn
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient, folded
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.referrals.schemas import ReferralIn
from slotcall.core.store.service import Transaction


def begin(tx: Transaction) -> Transaction:
    """Every department is locked at once: which ones a message concerns shows only later."""
    tx.lock(Department, tx.db.scalars(select(Department.id)).all())
    return replace(tx, silent=True, mirroring=True)


def known_patient(tx: Transaction, mrn: str) -> Patient | None:
    return tx.db.scalar(select(Patient).where(Patient.mrn_key == folded(mrn.strip())))


def patient(tx: Transaction, mrn: str, **details: str | None) -> Patient:
    """Add or update them. What the other system leaves out is kept."""
    given = {name: value for name, value in details.items() if value}
    if found := known_patient(tx, mrn):
        return records.change(tx, found.id, validated(PatientChange, **given))
    if "name" not in given:
        raise Invalid("The patient is not known here, and has no name.")
    return records.add(tx, validated(PatientIn, mrn=mrn, **given))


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
    if department_id and len(resources) == 1 and not names:
        return resources[0]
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
    wanted = set(cut(Block(resource.id, start, end), slot))
    there = {
        each.block
        for each in tx.db.scalars(select(Slot).where(slots.overlapping(resource.id, start, end)))
    }
    if askew := there - wanted:
        raise slots.OutOfLine(resource, min(askew).start)
    return [
        each for block in merge(wanted - there) for each in slots.add(tx, SpanIn(**block._asdict()))
    ]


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
    unnamed = Appointment.reference.is_(None), Appointment.status != AppointmentStatus.CANCELLED
    at_that_time = Appointment.referral_id.in_(own), Appointment.start == start
    if found := tx.db.scalar(newest.where(*at_that_time, *unnamed)):
        found.reference = reference
    return found


def referral(
    tx: Transaction, person: Patient, department: Department, minutes: int, note: str | None
) -> Referral:
    """The one that the patient is waiting on, or a new one."""
    waiting = tx.db.scalars(
        referrals.waiting_list(department.id).where(Referral.patient_id == person.id)
    ).all()
    alike = [each for each in waiting if folded(each.note or "") == folded(note or "")]
    if found := alike or (waiting if len(waiting) == 1 else []):
        return found[0]
    need = {"priority": 1, "minutes": minutes, "note": note and note[:200]}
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
) -> Appointment:
    """Book it, or move `present`. With no end, it keeps its length or takes one slot."""
    (start, end), department = span, resource.department
    minutes = -((start - end) // timedelta(minutes=1)) if end else None
    if minutes is not None and not 1 <= minutes <= MINUTES_PER_DAY:
        raise Invalid("It must end after it starts, and within a day.")
    present = present if present and present.stands else None
    if present and present.referral.department_id != department.id:
        cancel(tx, present)
        present = None
    own = (
        present.referral
        if present
        else referral(tx, person, department, minutes or department.slot_minutes, note)
    )
    own.minutes = minutes or own.minutes
    if present and present.block == (resource.id, start, start + own.length):
        return present
    if present and present.status is not AppointmentStatus.BOOKED:
        raise appointments.CannotChange("Its attendance is already recorded here.")
    if present and department.today(start) != department.today(present.start):
        present.combination_id = None
    slots.require_future(tx, start, department)
    add_slots(tx, resource, start, start + own.length)
    return place_all(tx, [Placing(own, resource, start)])[0].appointment


def cancel(tx: Transaction, appointment: Appointment) -> None:
    """The other system decides whether there is another visit, so the referral goes too."""
    if appointment.stands:
        appointments.cancel(tx, appointment.id, CancellationIn(withdraw_referral=True))
