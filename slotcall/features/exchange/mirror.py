"""Copy in what the hospital's master system has done. It has told the patient itself."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import ColumnElement, select

from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.common.spelling import folded
from slotcall.core.audit import log
from slotcall.core.booking import appointments, claims, conflicts, letters, referral_changes
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.changes import worklist
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Department, Resource, VisitType
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    place_key,
)
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange.statuses import State

ATTENDANCE = {
    State.ARRIVED: AppointmentStatus.ARRIVED,
    State.DONE: AppointmentStatus.COMPLETED,
    State.MISSED: AppointmentStatus.NO_SHOW,
}
BEHIND = "It has been moved or cancelled here, and that has yet to be copied, so it stays as it is."
_TAKEN_BACK_WITHIN = timedelta(days=7)
_EXPORTED_WITHIN = timedelta(days=1)


class Visit(NamedTuple):
    """Where the master has an appointment, and what for."""

    resource: Resource
    start: datetime
    end: datetime | None
    """With none, it keeps its length, or has its type's or one slot."""
    note: str | None
    terms: Json
    """Fields that its referral is given."""


def begin(tx: Transaction) -> Transaction:
    """Every department is locked at once: which ones a message concerns shows only later."""
    tx.lock(Department, tx.db.scalars(select(Department.id)).all())
    return replace(tx, silent=True, mirroring=True)


def typed(tx: Transaction, department: Department, spellings: Iterable[str | None]) -> Json:
    """A referral's `visit_type_id`, from the first of these that is a type's code or name."""
    known = visit_types.by_spelling(visit_types.of(tx, department.id))
    found = (known.get(folded(each or "")) for each in spellings)
    return next(({"visit_type_id": each.id} for each in found if each), {})


def department_for(tx: Transaction, department_id: int | None, names: list[str]) -> Department:
    """For a request that names no resource: the only one with such a name or visit type."""
    if department_id:
        return tx.get(Department, department_id)
    every, wanted = records.departments(tx), set(map(folded, names))
    named = [each for each in every if folded(each.name) in wanted]
    for found in (every, named, [each for each in every if typed(tx, each, names)]):
        if len(found) == 1:
            return found[0]
    raise Invalid("It does not show which department it is for. Send `department_id` too.")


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


def of_patient(tx: Transaction, person: Patient) -> list[Appointment]:
    """The newest first."""
    own = select(Appointment).join(Referral).where(Referral.patient_id == person.id)
    return list(tx.db.scalars(own.order_by(Appointment.id.desc())))


def named(tx: Transaction, references: list[str]) -> Appointment | None:
    newest = select(Appointment).order_by(Appointment.id.desc())
    return tx.db.scalar(newest.where(Appointment.reference.in_(references)).limit(1))


def referral_named(tx: Transaction, person: Patient, references: list[str]) -> Referral | None:
    own = select(Referral).filter_by(patient_id=person.id).order_by(Referral.id.desc())
    return tx.db.scalar(own.where(Referral.reference.in_(references)).limit(1))


def require_theirs(appointment: Appointment | None, person: Patient | None) -> None:
    if appointment and appointment.referral.patient is not person:
        raise Invalid("That appointment belongs to another patient here.")


def at_time(
    tx: Transaction, person: Patient, start: datetime, source: str | None
) -> Appointment | None:
    """Where it is, or where we have taken it from. One that `source` has named is another."""
    own = [each for each in of_patient(tx, person) if not is_named_by(source, each)]
    there = (each for each in own if each.stands and each.start == start)
    left = (each for each in own if int(start.timestamp()) in (at for _, at in each.uncopied))
    return next(there, None) or next(left, None)


def is_named_by(source: str | None, record: Appointment | Referral) -> bool:
    return bool(source and record.reference and record.reference.startswith(source))


def is_behind(tx: Transaction, appointment: Appointment, resource_id: int, start: datetime) -> bool:
    """Whether the master's word is only that it has yet to hear of a change of ours."""
    place = place_key(resource_id, start)
    if place not in appointment.uncopied or (
        appointment.stands and place == place_key(appointment.resource_id, appointment.start)
    ):
        return False
    copied_at = worklist.copied_at(tx, appointment.id)
    return copied_at is None or tx.now - copied_at < _EXPORTED_WITHIN


def may_be_booked(now: datetime) -> ColumnElement[bool]:
    """A referral can leave the master's waiting list just before its booking reaches us."""
    return (Referral.status == ReferralStatus.WAITING) | (
        Referral.dropped_at > now - _TAKEN_BACK_WITHIN
    )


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
        return bool(note) and note_key(note) == note_key(own_note)
    return resource_id is None or resource_id in (own_type.resource_ids or [resource_id])


def waiting_for(
    tx: Transaction,
    person: Patient,
    department: Department,
    note: str | None,
    type_id: int | None,
    *,
    booked_on: Resource | None = None,
    source: str | None = None,
) -> Referral | None:
    """The referral that a booking, or a request that has no id known here, is about."""
    own = select(Referral).filter_by(patient_id=person.id, department_id=department.id)
    own = own.where(may_be_booked(tx.now))
    resource_id = booked_on.id if booked_on else None
    waiting = [
        each
        for each in tx.db.scalars(own.order_by(Referral.dropped_at.is_not(None), *referrals.QUEUE))
        if could_be(each.visit_type, each.note, type_id, note, resource_id)
        and not is_named_by(source, each)
    ]
    same_type = [each for each in waiting if type_id and each.visit_type_id == type_id]
    alike = [each for each in waiting if note_key(each.note) == note_key(note)]
    both = [each for each in alike if each in same_type]
    # A request is for another visit than one with some other note. A booking may not be.
    waiting = [each for each in waiting if not each.dropped_at] or waiting
    only = [
        each
        for each in waiting
        if len(waiting) == 1 and (booked_on or not ((type_id or note) and each.note))
    ]
    return next(iter(both or same_type or alike or only), None)


def refer(
    tx: Transaction,
    person: Patient,
    department: Department,
    note: str | None,
    terms: Json,
    own: Referral | None,
) -> Referral:
    """Bring `own` into line with `terms`, or add a referral that has them."""
    if own is None:
        usual = {
            "priority": 1,
            "minutes": None if "visit_type_id" in terms else department.slot_minutes,
        }
        need = usual | {"note": note and note[:200]} | terms
        return referrals.add(
            tx, validated(ReferralIn, patient_id=person.id, department_id=department.id, **need)
        )
    take_back(tx, own)
    if own.visit_type:  # Staff may have made it more exact than the other system's.
        terms = terms | {"visit_type_id": own.visit_type_id}
    if own.appointment:  # Its length is its appointment's.
        terms = {name: terms[name] for name in terms.keys() - {"minutes", "visit_type_id"}}
    referral_changes.edit(tx, own, validated(ReferralChange, **terms))
    if own.appointment:
        conflicts.review(tx, Appointment.referral_id == own.id)
    return own


def drop(tx: Transaction, referral: Referral) -> None:
    if referral.status is ReferralStatus.WAITING:
        referrals.withdraw(tx, referral.id)
        referral.dropped_at, referral.listed = tx.now, False


def take_back(tx: Transaction, referral: Referral) -> None:
    """Only what the master withdrew. A patient who chose to leave the list stays off it."""
    if referral.dropped_at:
        require_living(referral.patient)
        referral.status, referral.dropped_at = ReferralStatus.WAITING, None
        availability.end(tx, [referral.id])
        log.record(tx, "referral.reinstated", referral.id)


def place(
    tx: Transaction,
    person: Patient,
    present: Appointment | None,
    visit: Visit,
    own: Referral | None = None,
) -> Appointment:
    """Book it for `own` or whatever the patient is waiting on, or move `present`.

    It is recorded whatever rules it breaks, and is then listed for staff.
    """
    resource, start, end, note, terms = visit
    department = resource.department
    if end:
        terms = terms | {"minutes": -((start - end) // timedelta(minutes=1))}
        if not 1 <= terms["minutes"] <= MINUTES_PER_DAY:
            raise Invalid("It must end after it starts, and within a day.")
    if present and present.status is AppointmentStatus.NO_SHOW and present.start == start:
        return present
    own = present.referral if present else own
    if own and (standing := own.appointment):
        if own.department is department:
            return move(tx, standing, resource, start, terms)
        cancel(tx, standing)
    if not (own and own.department is department and _is_wanted(own)):
        type_id = terms.get("visit_type_id")
        own = waiting_for(tx, person, department, note, type_id, booked_on=resource)
    return _put(tx, refer(tx, person, department, note, terms, own), resource, start)


def move(
    tx: Transaction, present: Appointment, resource: Resource, start: datetime, terms: Json
) -> Appointment:
    """Within its department, or only to another length or other terms."""
    own, department = present.referral, resource.department
    minutes, slots = own.minutes, own.visit_slots
    referral_changes.edit(tx, own, validated(ReferralChange, **terms))
    stays = (present.resource, present.start) == (resource, start)
    if stays and (own.minutes == minutes or (own.visit_slots == slots and not present.irregular)):
        agree(tx, present)
        claims.resize(tx, present)
        conflicts.review(tx, Appointment.id == present.id)
        return present
    if present.status is AppointmentStatus.NO_SHOW:
        appointments.require_bookable(tx, own)
    elif department.today(start) != department.today(present.start):
        if present.status is not AppointmentStatus.BOOKED:
            raise appointments.CannotChange("Its attendance is already recorded here.")
        present.combination_id = None
    appointments.give_up(present, start)
    worklist.settle(tx, present.id)
    return _put(tx, own, resource, start)


def agree(tx: Transaction, appointment: Appointment) -> None:
    """The master has it where we do."""
    if appointment.uncopied or not appointment.in_master:
        appointment.uncopied, appointment.in_master = [], True
        appointment.referral.listed = False
        worklist.settle(tx, appointment.id)


def cancel(tx: Transaction, appointment: Appointment, *, withdraw: bool = True) -> None:
    """The other system decides whether there is another visit, so the referral goes too."""
    if appointment.status in (AppointmentStatus.ARRIVED, AppointmentStatus.COMPLETED):
        raise appointments.CannotChange("Its attendance is already recorded here.")
    referral = referrals.locked(tx, appointment.referral_id)
    appointment.uncopied = []
    worklist.settle(tx, appointment.id)
    if appointment.status is AppointmentStatus.BOOKED:
        appointments.give_up(appointment)
        appointments.call_off(tx, appointment, withdraw=False)
        if withdraw:
            drop(tx, referral)
        if appointment.end > tx.now:
            letters.send_cancelled(tx, [appointment])


def mark(tx: Transaction, appointment: Appointment, state: State) -> None:
    """A no-show that is reported beforehand frees its time. An arrival then is passed over."""
    if state is State.MISSED and appointment.start > tx.now:
        cancel(tx, appointment)
    elif state in ATTENDANCE:
        with suppress(appointments.CannotChange):
            appointments.mark(tx, appointment.id, ATTENDANCE[state])


def note_key(note: str | None) -> str:
    """What a note says of the visit, without any comment after a bar."""
    return " ".join(folded(note or "").partition(" | ")[0].split())


def _is_wanted(referral: Referral) -> bool:
    return referral.status is ReferralStatus.WAITING or bool(referral.dropped_at)


def _put(tx: Transaction, referral: Referral, resource: Resource, start: datetime) -> Appointment:
    [placed] = place_all(tx, [Placing(referral, resource, start)])
    referral.listed = False
    if placed.vacated:
        conflicts.give_time_after(tx, placed.vacated)
    referrals.renumber_sessions(tx, referral.series_id)
    if not tx.silent and start > tx.now:
        letters.send_placed(tx, [placed])
    return placed.appointment
