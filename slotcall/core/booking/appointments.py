"""Book, move and cancel appointments."""

from collections.abc import Sequence
from datetime import datetime

from sqlalchemy import select

from slotcall.common.errors import Conflict, Invalid
from slotcall.common.language import later
from slotcall.core.audit import log
from slotcall.core.booking import awaiting, claims, conflicts, holds, letters, together, vacancies
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.placing import (
    Placing,
    place_all,
    record,
    reseat,
    take_off,
)
from slotcall.core.booking.schemas import AppointmentIn, CancellationIn, PlaceIn, StaffCancellation
from slotcall.core.booking.whereabouts import other_appointments
from slotcall.core.departments.models import Department, Resource
from slotcall.core.patients.models import Patient
from slotcall.core.patients.records import require_living
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import (
    REVOKED,
    Appointment,
    AppointmentStatus,
    CancelReason,
    Referral,
    ReferralStatus,
)
from slotcall.core.store.service import Transaction


class CannotChange(Conflict):
    pass


def book(tx: Transaction, details: AppointmentIn) -> Appointment:
    referral = referrals.locked(tx, details.referral_id)
    require_bookable(tx, referral)
    return _place_one(tx, referral, details)


def require_bookable(tx: Transaction, referral: Referral) -> None:
    """It must be waiting. After a no-show it is made to, and the no-show stays on record."""
    require_living(referral.patient)
    set_no_show_aside(tx, referral)
    referrals.require_waiting(referral)


def set_no_show_aside(tx: Transaction, referral: Referral) -> None:
    missed = referral.appointment
    if missed and missed.status is AppointmentStatus.NO_SHOW:
        claims.release(tx, (Slot.appointment_id == missed.id) & (Slot.start >= tx.now))
        missed.set_aside, referral.status = True, ReferralStatus.WAITING
        reseat(tx, [missed.block] * missed.irregular)
        log.record(tx, "appointment.set_aside", missed.id, referral_id=referral.id)


def move(tx: Transaction, appointment_id: int, place: PlaceIn) -> Appointment:
    appointment = changeable(tx, appointment_id)
    if (appointment.resource_id, appointment.start) == (place.resource_id, place.start):
        return appointment
    give_up(appointment, place.start)
    return _place_one(tx, appointment.referral, place)


def warnings_of_move(tx: Transaction, appointment_id: int, start: datetime) -> list[str]:
    """Ask before the move, which can take the visit out of its combination."""
    appointment = changeable(tx, appointment_id)
    referral, today = appointment.referral, appointment.referral.department.today
    is_parted = today(start) != today(appointment.start) and any(
        map(appointment.goes_with, other_appointments(tx, [referral])[referral.id])
    )
    parted = ["The patient's visits are no longer on one day."] * is_parted
    return [*parted, *together.breaking(tx, referral, {start} - {appointment.start}).values()]


def cancel(tx: Transaction, appointment_id: int, details: CancellationIn) -> Appointment:
    appointment = changeable(tx, appointment_id)
    rest = rest_of_combination(tx, appointment) if details.rest == "cancel" else []
    reason = details.reason if isinstance(details, StaffCancellation) else None
    withdraw = details.withdraw_referral or bool(reason and reason.ends_the_need)
    for each in (appointment, *(changeable(tx, other.id) for other in rest)):
        # The other visits of its day are still needed.
        is_other = each is not appointment
        each.cancel_reason = None if is_other and withdraw else reason
        give_up(each)
        if reason is CancelReason.HOSPITAL and (is_other or not withdraw):
            each.referral.displaced_at = tx.now
        call_off(tx, each, withdraw=withdraw and not is_other)
    letters.send_cancelled(tx, [appointment, *rest])
    return appointment


def displace(tx: Transaction, appointments: Sequence[Appointment]) -> None:
    """The hospital takes the time back, so the patients go first in line. Lock the department."""
    tx.lock(Patient, [each.referral.patient_id for each in appointments])
    for appointment in appointments:
        appointment.referral.displaced_at = tx.now
        appointment.cancel_reason = CancelReason.HOSPITAL
        call_off(tx, appointment, withdraw=False)
    letters.send_cancelled(tx, appointments)


def call_off(tx: Transaction, appointment: Appointment, *, withdraw: bool) -> None:
    """The caller holds the locks, and tells the patient."""
    freed, before = claims.held_by(tx, appointment), awaiting.before(tx, appointment.referral)
    conflicts.before_losing(tx, appointment)
    take_off(tx, appointment)
    if tx.mirroring:
        appointment.uncopied = []
    else:
        appointment.note_leaving()
    for block in freed:
        vacancies.record(tx, appointment.referral.department_id, block, Cause.CANCELLED)
    awaiting.begin(tx, appointment, appointment.block, before)
    record(tx, "appointment.cancelled", appointment)
    conflicts.give_time_after(tx, appointment.block)
    if appointment.referral.hold_reason == REVOKED:  # There is nothing left to wait for.
        referrals.withdraw(tx, appointment.referral_id).dropped_at = tx.now
    elif withdraw:
        referrals.withdraw(tx, appointment.referral_id)


def give_up(appointment: Appointment, moving_to: datetime | None = None) -> None:
    """Note a time that the patient leaves, so that no call hands it back to them unasked."""
    if moving_to != appointment.start:
        left = {"start": appointment.start.isoformat(), "end": appointment.end.isoformat()}
        appointment.referral.given_up = [*appointment.referral.given_up, left]


def mark(tx: Transaction, appointment_id: int, status: AppointmentStatus) -> Appointment:
    """Record attendance. `booked` clears it."""
    referrals.locked(tx, tx.get(Appointment, appointment_id).referral_id)
    appointment = tx.get(Appointment, appointment_id, fresh=True)
    department = appointment.referral.department
    if appointment.status is AppointmentStatus.CANCELLED:
        raise CannotChange("This appointment has been cancelled.")
    if status is appointment.status:
        return appointment
    if appointment.set_aside:
        raise CannotChange("This no-show stays on record, as its referral has moved on.")
    if department.today(appointment.start) > department.today(tx.now):
        raise CannotChange("Attendance can be recorded only from the day of the appointment.")
    if status is AppointmentStatus.NO_SHOW and appointment.start > tx.now:
        raise CannotChange("The appointment has not begun, so the patient may still come.")
    if status is AppointmentStatus.NO_SHOW:
        conflicts.before_losing(tx, appointment)
    appointment.status = status
    record(tx, "appointment.attendance_marked", appointment)
    # Edits pass over one that is marked, and a no-show bears on the visits that must follow it.
    own = Referral.patient_id == appointment.referral.patient_id
    conflicts.review(tx, own if appointment.referral.together else Appointment.id == appointment.id)
    return appointment


def confirm(tx: Transaction, appointment: Appointment) -> None:
    """The patient will come. The caller holds the locks, and has checked the time."""
    if appointment.confirmed_at is None:
        appointment.confirmed_at = tx.now
        log.record(tx, "appointment.confirmed", appointment.id, start=appointment.start)


def rest_of_combination(tx: Transaction, appointment: Appointment) -> list[Appointment]:
    """The visits still to come that were booked with this one, by start."""
    if appointment.combination_id is None:
        return []
    rest = select(Appointment).where(
        Appointment.combination_id == appointment.combination_id,
        Appointment.id != appointment.id,
        Appointment.status == AppointmentStatus.BOOKED,
        Appointment.start > tx.now,
    )
    return list(filter(tx.sees, tx.db.scalars(rest.order_by(Appointment.start)).all()))


def changeable(tx: Transaction, appointment_id: int) -> Appointment:
    """Load an appointment under its locks, and those of any combination that it is part of."""
    appointment = tx.get(Appointment, appointment_id)
    parts = [appointment, *rest_of_combination(tx, appointment)]
    tx.lock(Department, [each.referral.department_id for each in parts])
    referrals.locked(tx, appointment.referral_id)
    appointment = tx.get(Appointment, appointment_id, fresh=True)
    if appointment.status is AppointmentStatus.CANCELLED:
        raise CannotChange("This appointment has already been cancelled.")
    if appointment.status is not AppointmentStatus.BOOKED:
        raise CannotChange(later("This appointment's attendance is recorded. Clear that first."))
    if appointment.end <= tx.now:
        raise CannotChange("This appointment is over. Add a new referral for another visit.")
    return appointment


def require_as_seen(tx: Transaction, appointment_id: int, sequence: str) -> None:
    if str(changeable(tx, appointment_id).sequence) != sequence:
        raise CannotChange("The appointment has moved since you opened this page. Check it again.")


def require_word_on_rest(tx: Transaction, appointment_id: int, details: CancellationIn) -> None:
    """A page asks about the rest of a combination. Only the API may leave it to the default."""
    if "rest" not in details.model_fields_set and rest_of_combination(
        tx, tx.get(Appointment, appointment_id)
    ):
        raise Invalid(later("Choose what happens to the other visits on that day."), field="rest")


def _place_one(tx: Transaction, referral: Referral, place: PlaceIn) -> Appointment:
    resource = tx.get(Resource, place.resource_id, fresh=True)
    placing = Placing(referral, resource, place.start, place.override_reason)
    holds.release(tx, referral.patient_id, [referral.department_id])
    [placed] = place_all(tx, [placing])
    if placed.vacated:
        conflicts.give_time_after(tx, placed.vacated)
    referrals.renumber_sessions(tx, referral.series_id)
    letters.send_placed(tx, [placed])
    return placed.appointment
