"""Book, move and cancel appointments."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import select, update

from slotcall.audit import log
from slotcall.booking import letters, vacancies
from slotcall.booking.models import Appointment, AppointmentStatus, Block, Cause, Slot
from slotcall.booking.schemas import AppointmentIn, CancellationIn, PlaceIn
from slotcall.booking.slots import NoSlotsThere, SlotTaken, overlapping, require_future
from slotcall.clock import in_brief
from slotcall.departments.models import Resource
from slotcall.errors import Conflict, Invalid
from slotcall.patients import availability, referrals
from slotcall.patients.models import Referral, ReferralStatus
from slotcall.service import Transaction


class PatientElsewhere(Conflict):
    pass


class WrongDepartment(Invalid):
    pass


class CannotChange(Conflict):
    pass


class Placing(NamedTuple):
    referral: Referral
    resource: Resource
    start: datetime

    @property
    def end(self) -> datetime:
        return self.start + self.referral.length


class Placed(NamedTuple):
    appointment: Appointment
    vacated: Block | None


def book(tx: Transaction, details: AppointmentIn) -> Appointment:
    referral = referrals.locked(tx, details.referral_id)
    referrals.require_waiting(referral)
    return _place_one(tx, referral, details)


def move(tx: Transaction, appointment_id: int, place: PlaceIn) -> Appointment:
    appointment = _changeable(tx, appointment_id)
    if (appointment.resource_id, appointment.start) == (place.resource_id, place.start):
        return appointment
    return _place_one(tx, appointment.referral, place)


def cancel(tx: Transaction, appointment_id: int, details: CancellationIn) -> Appointment:
    appointment = _changeable(tx, appointment_id)
    _release(tx, [appointment])
    appointment.status = AppointmentStatus.CANCELLED
    appointment.sequence += 1
    appointment.referral.status = ReferralStatus.WAITING
    vacancies.record(tx, appointment.referral.department_id, appointment.block, Cause.CANCELLED)
    _record(tx, "appointment.cancelled", appointment)
    if details.withdraw_referral:
        referrals.withdraw(tx, appointment.referral_id)
    letters.send_cancelled(tx, appointment)
    return appointment


def require_as_seen(tx: Transaction, appointment_id: int, sequence: str) -> None:
    if str(_changeable(tx, appointment_id).sequence) != sequence:
        raise CannotChange("The appointment has moved since you opened this page. Check it again.")


def place_all(
    tx: Transaction, placings: Sequence[Placing], cause: Cause = Cause.MOVED
) -> list[Placed]:
    """Book or move each referral. The caller holds the locks, and tells the patients.

    All the old slots are freed before any new one is claimed, so chains and swaps need no order.
    """
    for placing in placings:
        _require_sound(tx, placing)
    _release(tx, filter(None, (placing.referral.appointment for placing in placings)))
    placed = [_write(tx, placing) for placing in placings]
    tx.db.flush()
    elsewhere = other_appointments(tx, [placing.referral for placing in placings])
    for appointment, _ in placed:
        _claim_slots(tx, appointment)
        _require_patient_free(appointment, elsewhere[appointment.referral_id])
    for appointment, vacated in placed:
        if vacated:
            vacancies.record(tx, appointment.referral.department_id, vacated, cause)
            _record(tx, "appointment.moved", appointment, moved_from=vacated._asdict())
        else:
            _record(tx, "appointment.booked", appointment)
    availability.end(tx, (placing.referral.id for placing in placings))
    return placed


def other_appointments(tx: Transaction, of: Sequence[Referral]) -> dict[int, list[Appointment]]:
    """For each referral, what else its patient has coming up, in any department."""
    patient_ids = sorted({referral.patient_id for referral in of})
    by_patient: dict[int, list[Appointment]] = defaultdict(list)
    for first in range(0, len(patient_ids), 10_000):  # Databases limit a query's parameters.
        coming = (
            select(Referral.patient_id, Appointment)
            .join(Referral.appointments)
            .where(Referral.patient_id.in_(patient_ids[first : first + 10_000]))
            .where(Appointment.status != AppointmentStatus.CANCELLED, Appointment.end > tx.now)
            .order_by(Appointment.id)
        )
        for patient_id, appointment in tx.db.execute(coming):
            by_patient[patient_id].append(appointment)
    return {
        referral.id: [a for a in by_patient[referral.patient_id] if a.referral_id != referral.id]
        for referral in of
    }


def _place_one(tx: Transaction, referral: Referral, place: PlaceIn) -> Appointment:
    placing = Placing(referral, tx.get(Resource, place.resource_id), place.start)
    [(appointment, vacated)] = place_all(tx, [placing])
    letters.send_placed(tx, appointment, vacated)
    return appointment


def _changeable(tx: Transaction, appointment_id: int) -> Appointment:
    referrals.locked(tx, tx.get(Appointment, appointment_id).referral_id)
    appointment = tx.get(Appointment, appointment_id, fresh=True)
    if not appointment.stands:
        raise CannotChange("This appointment has already been cancelled.")
    if appointment.end <= tx.now:
        raise CannotChange("This appointment is over. Add a new referral for another visit.")
    return appointment


def _require_sound(tx: Transaction, placing: Placing) -> None:
    department = placing.referral.department
    if placing.resource.department_id != department.id:
        raise WrongDepartment(
            f"{placing.resource.name} is not in {department.name}, where the referral is.",
            field="resource_id",
        )
    require_future(tx, placing.start, department)


def _release(tx: Transaction, appointments: Iterable[Appointment]) -> None:
    held = update(Slot).where(Slot.appointment_id.in_([each.id for each in appointments]))
    tx.db.execute(held.values(appointment_id=None))


def _write(tx: Transaction, placing: Placing) -> Placed:
    appointment, vacated = placing.referral.appointment, None
    if appointment is None:
        appointment = Appointment(referral=placing.referral, uid=str(uuid4()))
        tx.db.add(appointment)
        placing.referral.status = ReferralStatus.BOOKED
    else:
        vacated = appointment.block
        appointment.sequence += 1
    appointment.resource = placing.resource
    appointment.start, appointment.end = placing.start, placing.end
    return Placed(appointment, vacated)


def _claim_slots(tx: Transaction, appointment: Appointment) -> None:
    """Take the slots by a conditional update, which holds even if a lock was forgotten."""
    touched = overlapping(appointment.resource_id, appointment.start, appointment.end)
    inside = touched & (Slot.start >= appointment.start) & (Slot.end <= appointment.end)
    claim = update(Slot).where(inside, Slot.appointment_id.is_(None))
    claimed = tx.db.connection().execute(claim.values(appointment_id=appointment.id)).rowcount
    # Slots are equally long and never overlap, so this many of them leave no gap.
    if claimed == appointment.referral.size:
        return
    department = appointment.referral.department
    where = f"{appointment.resource.name} at {in_brief(appointment.start, department.zone)}"
    if tx.db.scalar(select(Slot.id).where(touched, Slot.appointment_id != appointment.id)):
        raise SlotTaken(f"That time on {where} is already booked. Choose another.", field="start")
    minutes = appointment.referral.calendar_minutes
    raise NoSlotsThere(
        f"The visit needs {minutes} minutes of adjacent slots, and none begin on {where}.",
        field="start",
    )


def _require_patient_free(appointment: Appointment, others: list[Appointment]) -> None:
    for other in others:
        if other.overlaps(appointment.start, appointment.end):
            department = other.resource.department
            raise PatientElsewhere(
                f"The patient is already booked in {department.name} at "
                f"{in_brief(other.start, department.zone)}. Choose another time.",
                field="start",
            )


def _record(tx: Transaction, action: str, appointment: Appointment, **details: object) -> None:
    place = appointment.block._asdict()
    log.record(tx, action, appointment.id, referral_id=appointment.referral_id, **place, **details)
