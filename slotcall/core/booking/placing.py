"""Put referrals on slots: the one place where the calendar is written."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple
from uuid import uuid4

from sqlalchemy import bindparam, select, update
from sqlalchemy.orm import lazyload

from slotcall.common.clock import in_brief, long_date
from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import vacancies
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.slots import (
    NoSlotsThere,
    SlotTaken,
    is_free,
    overlapping,
    require_future,
)
from slotcall.core.changes.announcing import announce
from slotcall.core.departments.closed import require_open
from slotcall.core.departments.models import Block, Resource
from slotcall.core.messages import outbox
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Transaction

_COMING = (
    select(Referral.patient_id, Appointment)
    .join(Referral.appointments)
    .where(Referral.patient_id.in_(bindparam("patient_ids", expanding=True)))
    .where(Appointment.status != AppointmentStatus.CANCELLED, Appointment.end > bindparam("now"))
    .order_by(Appointment.id)
    .options(lazyload(Appointment.referral), lazyload(Appointment.resource))
)


class PatientElsewhere(Conflict):
    pass


class WrongDepartment(Invalid):
    pass


class PastDue(Invalid):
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


def place_all(
    tx: Transaction, placings: Sequence[Placing], cause: Cause = Cause.MOVED
) -> list[Placed]:
    """Book or move each referral. The caller holds the locks, and tells the patients.

    All the old slots are freed before any new one is claimed, so chains and swaps need no order.
    """
    for placing in placings:
        _require_sound(tx, placing)
    release(tx, filter(None, (placing.referral.appointment for placing in placings)))
    placed = [_write(tx, placing) for placing in placings]
    tx.db.flush()
    elsewhere = other_appointments(tx, [placing.referral for placing in placings])
    for appointment, _ in placed:
        _claim_slots(tx, appointment)
        _require_patient_free(tx, appointment, elsewhere[appointment.referral_id])
    for appointment, vacated in placed:
        if vacated:
            vacancies.record(tx, appointment.referral.department_id, vacated, cause)
            record(tx, "appointment.moved", appointment, vacated)
        else:
            record(tx, "appointment.booked", appointment)
    availability.end(tx, (placing.referral.id for placing in placings))
    return placed


def other_appointments(tx: Transaction, of: Sequence[Referral]) -> dict[int, list[Appointment]]:
    """For each referral, what else its patient has coming up, in any department."""
    patient_ids = sorted({referral.patient_id for referral in of})
    by_patient: dict[int, list[Appointment]] = defaultdict(list)
    for first in range(0, len(patient_ids), 10_000):  # Databases limit a query's parameters.
        asked = {"patient_ids": patient_ids[first : first + 10_000], "now": tx.now}
        for patient_id, appointment in tx.db.execute(_COMING, asked):
            by_patient[patient_id].append(appointment)
    return {
        referral.id: [a for a in by_patient[referral.patient_id] if a.referral_id != referral.id]
        for referral in of
    }


def _require_sound(tx: Transaction, placing: Placing) -> None:
    department = placing.referral.department
    if placing.resource.department_id != department.id:
        raise WrongDepartment(
            f"{placing.resource.name} is not in {department.name}, where the referral is.",
            field="resource_id",
        )
    require_future(tx, placing.start, department)
    due_on, latest = placing.referral.due_on, placing.referral.latest_end(tx.now)
    if due_on and latest and placing.end > latest:
        raise PastDue(
            f"The visit is due by {long_date(due_on)}. Choose a sooner time, or change the date.",
            field="start",
        )


def release(tx: Transaction, appointments: Iterable[Appointment]) -> None:
    """Free their slots, and stop any reminder of their old times that has not gone yet."""
    if leaving := list(appointments):
        held = update(Slot).where(Slot.appointment_id.in_([each.id for each in leaving]))
        tx.db.execute(held.values(appointment_id=None))
        outbox.drop(tx, "reminder", [each.referral_id for each in leaving])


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
    appointment.reminded = not tx.silent and placing.referral.department.is_reminding(
        placing.start, tx.now
    )
    placing.referral.displaced_at = None
    return Placed(appointment, vacated)


def _claim_slots(tx: Transaction, appointment: Appointment) -> None:
    """Take the slots by a conditional update, which holds even if a lock was forgotten."""
    referral = appointment.referral
    touched = overlapping(appointment.resource_id, appointment.start, appointment.end)
    inside = touched & (Slot.start >= appointment.start) & (Slot.end <= appointment.end)
    claim = update(Slot).where(
        inside, is_free(tx.now, referral.patient_id, inpatient=referral.inpatient)
    )
    taken = {"appointment_id": appointment.id, "held_for": None, "held_until": None}
    claimed = tx.db.connection().execute(claim.values(**taken)).rowcount
    # Slots are equally long and never overlap, so this many of them leave no gap.
    if claimed == appointment.referral.size:
        return
    department = appointment.referral.department
    where = f"{appointment.resource.name} at {in_brief(appointment.start, department.zone)}"
    if tx.db.scalar(select(Slot.id).where(touched, Slot.appointment_id != appointment.id)):
        raise SlotTaken(f"That time on {where} is already booked. Choose another.", field="start")
    require_open(tx, department, appointment.start, appointment.end, appointment.resource_id)
    if not referral.inpatient and tx.db.scalar(select(Slot.id).where(touched, Slot.reserved)):
        raise SlotTaken(f"That time on {where} is reserved for inpatients.", field="start")
    if tx.db.scalar(select(Slot.id).where(touched, Slot.held_until > tx.now)):
        raise SlotTaken(
            f"That time on {where} is held for a few minutes, while another patient chooses.",
            field="start",
        )
    minutes = appointment.referral.calendar_minutes
    raise NoSlotsThere(
        f"The visit needs {minutes} minutes of adjacent slots, and none begin on {where}.",
        field="start",
    )


def _require_patient_free(
    tx: Transaction, appointment: Appointment, others: list[Appointment]
) -> None:
    for other in others:
        if other.overlaps(appointment.start, appointment.end):
            department = other.resource.department
            where = department.name if tx.sees(department) else "another department"
            raise PatientElsewhere(
                f"The patient is already booked in {where} at "
                f"{in_brief(other.start, department.zone)}. Choose another time.",
                field="start",
            )


def record(
    tx: Transaction, action: str, appointment: Appointment, left: Block | None = None
) -> None:
    details = appointment.block._asdict() | ({"moved_from": left._asdict()} if left else {})
    log.record(tx, action, appointment.id, referral_id=appointment.referral_id, **details)
    announce(tx, action, appointment, left)
