"""Copy in what the hospital's master system has done. It has told the patient itself."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import bindparam, func, select

from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import MINUTES_PER_DAY
from slotcall.core.booking import appointments, claims, conflicts, letters, referral_changes
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.changes import outbound, worklist
from slotcall.core.departments.models import Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    Referral,
    ReferralStatus,
    place_key,
)
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import orders, waits, write_back
from slotcall.features.exchange.statuses import State

ATTENDANCE = {
    State.ARRIVED: AppointmentStatus.ARRIVED,
    State.DONE: AppointmentStatus.COMPLETED,
    State.MISSED: AppointmentStatus.NO_SHOW,
}
BEHIND = "It has been moved or cancelled here, and that has yet to be copied, so it stays as it is."
_NAMED = select(func.max(Appointment.id)).where(
    Appointment.reference.in_(bindparam("references", expanding=True))
)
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


def copying(tx: Transaction) -> Transaction:
    """The caller takes the locks."""
    return replace(tx, silent=True, mirroring=True)


def of_patient(tx: Transaction, person: Patient) -> list[Appointment]:
    """The newest first."""
    own = select(Appointment).join(Referral).where(Referral.patient_id == person.id)
    return list(tx.db.scalars(own.order_by(Appointment.id.desc())))


def named(tx: Transaction, references: list[str]) -> Appointment | None:
    found = tx.db.scalar(_NAMED, {"references": references})
    return tx.get(Appointment, found) if found else None


def require_theirs(appointment: Appointment | None, person: Patient | None) -> None:
    if appointment and appointment.referral.patient is not person:
        raise Invalid("That appointment belongs to another patient here.")


def at_time(
    tx: Transaction, person: Patient, start: datetime, source: str | None
) -> Appointment | None:
    """Where it is, or where we have taken it from. One that `source` has named is another."""
    own = [each for each in of_patient(tx, person) if not waits.is_named_by(source, each)]
    there = (each for each in own if each.stands and each.start == start)
    left = (each for each in own if int(start.timestamp()) in (at for _, at in each.uncopied))
    return next(there, None) or next(left, None)


def is_behind(
    tx: Transaction,
    appointment: Appointment,
    resource_id: int,
    start: datetime,
    said_at: datetime | None = None,
) -> bool:
    """Whether the master's word is only that it has yet to hear of a change of ours."""
    place = place_key(resource_id, start)
    if place not in appointment.uncopied or (
        appointment.stands and place == place_key(appointment.resource_id, appointment.start)
    ):
        return False
    if appointment.awaits_master:
        return True
    accepted_at = outbound.accepted_at(tx, appointment.id)
    if accepted_at and said_at and said_at > accepted_at:
        return False
    copied_at = accepted_at or worklist.copied_at(tx, appointment.id)
    return copied_at is None or tx.now - copied_at < _EXPORTED_WITHIN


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
    if present and not present.stands:
        write_back.note_change(tx, present.referral, overtakes=True)
    if own and (standing := own.appointment):
        if own.department is department:
            return move(tx, standing, resource, start, terms)
        cancel(tx, standing)
    if not (own and own.department is department and _is_wanted(own)):
        type_id = terms.get("visit_type_id")
        own = waits.waiting_for(tx, person, department, note, type_id, booked_on=resource)
    if own and not present:
        write_back.note_change(tx, own, overtakes=False)
    return _put(tx, waits.refer(tx, person, department, note, terms, own), resource, start)


def move(
    tx: Transaction, present: Appointment, resource: Resource, start: datetime, terms: Json
) -> Appointment:
    """Within its department, or only to another length or other terms."""
    own, department = present.referral, resource.department
    if (present.resource, present.start) == (resource, start):
        write_back.note_agreement(tx, present)
        if own.awaits_master:
            return present
    else:
        write_back.note_change(tx, own, overtakes=True)
        present = own.appointment or present
    minutes, slots = own.minutes, own.visit_slots
    referral_changes.edit(tx, own, validated(ReferralChange, **terms))
    if not present.stands:  # It was a booking of ours, which the master has overtaken.
        return _put(tx, own, resource, start)
    stays = (present.resource, present.start) == (resource, start)
    if stays and (own.minutes == minutes or (own.visit_slots == slots and not present.irregular)):
        agree(tx, present)
        claims.resize(tx, present)
        conflicts.review(tx, Appointment.id == present.id)
        return present
    if present.status is AppointmentStatus.NO_SHOW:
        appointments.require_bookable(tx, own)
    elif present.status is not AppointmentStatus.BOOKED and (
        department.today(start) != department.today(present.start)
    ):
        raise appointments.CannotChange("Its attendance is already recorded here.")
    if present.start != start and worklist.is_open_for(tx, present.id):
        # The master never knew of the time that we gave, so its own letter will not take that back.
        tx = replace(tx, silent=False)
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
    """The other system decides whether there is another visit, so the referral goes too.

    One that has an order waits on.
    """
    if appointment.status in (AppointmentStatus.ARRIVED, AppointmentStatus.COMPLETED):
        raise appointments.CannotChange("Its attendance is already recorded here.")
    referral = appointment.referral
    if not tx.holds(Department, referral.department_id):
        referrals.locked(tx, referral.id)
    tx.lock(Patient, [referral.patient_id])
    if appointment.stands:
        write_back.note_change(tx, referral, overtakes=True, ends=True)
    else:
        write_back.note_agreement(tx, appointment)
    appointment.uncopied = []
    worklist.settle(tx, appointment.id)
    if appointment.status is AppointmentStatus.BOOKED:
        appointments.give_up(appointment)
        appointments.call_off(tx, appointment, withdraw=False)
        if withdraw and not orders.keep_waiting(tx, referral):
            waits.drop(tx, referral)
        if appointment.end > tx.now and (telling := _telling(tx, appointment)):
            letters.send_cancelled(telling, [appointment])


def mark(tx: Transaction, appointment: Appointment, state: State) -> None:
    """A no-show that is reported beforehand frees its time. An arrival then is passed over."""
    if state is State.MISSED and appointment.start > tx.now:
        cancel(tx, appointment)
    elif state in ATTENDANCE:
        with suppress(appointments.CannotChange):
            appointments.mark(tx, appointment.id, ATTENDANCE[state])


def _is_wanted(referral: Referral) -> bool:
    return referral.status is ReferralStatus.WAITING or bool(referral.dropped_at)


def _put(tx: Transaction, referral: Referral, resource: Resource, start: datetime) -> Appointment:
    [placed] = place_all(tx, [Placing(referral, resource, start)])
    referral.listed = False
    if placed.vacated:
        conflicts.give_time_after(tx, placed.vacated)
    referrals.renumber_sessions(tx, referral.series_id)
    if start > tx.now and (telling := _telling(tx, placed.appointment)):
        letters.send_placed(telling, [placed])
    return placed.appointment


def _telling(tx: Transaction, appointment: Appointment) -> Transaction | None:
    """A change of ours is ours to tell of, even if staff had to type it into the master."""
    if tx.silent and not write_back.was_made_by_hand(tx, appointment):
        return None
    return replace(tx, silent=False)
