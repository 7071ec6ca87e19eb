"""Close time, and open it again. Closed time has no slots, so no engine can give it out."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import timedelta
from typing import Final, Literal, NamedTuple

from sqlalchemy import ColumnElement, or_, select

from slotcall.common.clock import in_brief
from slotcall.common.errors import Conflict, Invalid
from slotcall.common.name_lists import first_few
from slotcall.core.audit import log
from slotcall.core.booking import appointments, conflicts, letters, restoring, timetable
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placing, place_all
from slotcall.core.booking.schemas import Spot
from slotcall.core.booking.slots import LONGEST_SLOT, of_department
from slotcall.core.departments import closed
from slotcall.core.departments.closed import Closed
from slotcall.core.departments.models import Block, Closure, Department, Resource
from slotcall.core.hours import weekly
from slotcall.core.hours.reopening import RemovedSlot
from slotcall.core.hours.schemas import ClosureIn, HolidaysIn
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.store.service import Transaction


class TimeIsBooked(Conflict):
    refusal: Conflict | None = None
    """Why a new time that staff chose cannot be had."""

    def __init__(
        self, affected: Sequence[Appointment], advice: str = "", spans: Sequence[Closed] = ()
    ) -> None:
        def named(each: Appointment) -> str:
            when = in_brief(each.start, each.referral.department.zone)
            arrived = ", who has arrived" if each.status is AppointmentStatus.ARRIVED else ""
            return f"{each.referral.patient.name}, {when}{arrived}"

        advice = advice or "Set `displace` to cancel these."
        super().__init__(f"That time is booked: {first_few(affected, named)}. {advice}")
        self.spans = spans
        self.affected_ids = [each.id for each in affected]
        self.members = {"appointment_ids": self.affected_ids}


GOES_ON: Final = "goes_on"
NewTime = Spot | Literal["goes_on"] | None
"""What staff chose for a visit. None displaces it."""
NewTimes = Mapping[int, NewTime]


class Cleared(NamedTuple):
    displaced: list[Appointment]
    conflicts: list[Appointment]
    """Such as a visit that is under way, which goes on."""
    moved: Sequence[Appointment] = ()


def add(
    tx: Transaction, details: ClosureIn, new_times: NewTimes | None = None
) -> tuple[Closure, Cleared]:
    department = tx.locked(Department, details.department_id)
    if details.resource_id and tx.get(Resource, details.resource_id).department is not department:
        raise Invalid(f"That resource is not in {department.name}.", field="resource_id")
    if details.end <= tx.now:
        raise Invalid("That time has passed.", field="end")
    closure = Closure(**details.model_dump(exclude={"displace"}))
    tx.db.add(closure)
    tx.db.flush()
    span = Closed(closure.resource_id, closure.start, closure.end, closure.reason, closure.id)
    by_hand = select(Slot).where(slots_in(tx, department, [span]), ~Slot.extra)
    by_hand = by_hand.where(~Slot.generated | (Slot.start < tx.now))  # Hours fill only the future.
    closure.removed_slots = [
        RemovedSlot.model_validate(each).model_dump(mode="json") for each in tx.db.scalars(by_hand)
    ]
    cleared = clear(tx, department, [span], displace=details.displace, new_times=new_times)
    closure.cleared_ids = [each.id for each in (*cleared.moved, *cleared.displaced)]
    log.record(tx, "closure.added", closure.id, **details.model_dump(exclude={"reason"}))
    return closure, cleared


def set_holidays(
    tx: Transaction, department_id: int, details: HolidaysIn, new_times: NewTimes | None = None
) -> Cleared:
    department = tx.locked(Department, department_id)
    before = coming_holidays(tx, department)
    if details.calendar != department.holidays:
        department.holidays = details.calendar
        log.record(tx, "department.holidays_changed", department.id, calendar=details.calendar)
    weekly.reopen(tx, department, before)
    known = {each.start for each in before}  # Staff may have booked on those on purpose.
    new = [each for each in coming_holidays(tx, department) if each.start not in known]
    return clear(tx, department, new, displace=details.displace, new_times=new_times)


def coming_holidays(tx: Transaction, department: Department) -> list[Closed]:
    """As far as its slots, or any weekly hours, can reach."""
    coming = select(Slot.end).where(of_department(department.id, tx.now, None))
    last = tx.db.scalar(coming.order_by(Slot.start.desc()).limit(1)) or tx.now
    return closed.holidays(department, tx.now, max(last, tx.now + timedelta(weeks=105)))


def clear(
    tx: Transaction,
    department: Department,
    spans: Sequence[Closed],
    *,
    displace: bool,
    new_times: NewTimes | None = None,
) -> Cleared:
    """A visit that only its time afterwards concerns goes on.

    So does one that has begun, unless staff are choosing `new_times`: then they say.
    """
    if not spans:
        return Cleared([], [])
    touched = slots_in(tx, department, spans)
    own = select(Resource.id).where(Resource.department_id == department.id)
    holders = or_(
        Appointment.id.in_(select(Slot.appointment_id).where(touched)),
        Appointment.irregular & Appointment.resource_id.in_(own),  # It may hold no slot.
    )
    booked = select(Appointment).where(holders, Appointment.is_expected(tx.now))
    found = tx.db.scalars(booked.order_by(Appointment.start, Appointment.id)).all()
    affected = [each for each in found if closed.first_on(spans, each.visit)]
    if new_times is None:
        affected = [each for each in affected if each.start >= tx.now]
        new_times = dict.fromkeys(each.id for each in affected)
    if affected and not (displace and all(each.id in new_times for each in affected)):
        raise TimeIsBooked(affected, spans=spans)
    tx.lock(Patient, [each.referral.patient_id for each in affected])
    moving = {each: to for each in affected if isinstance(to := new_times[each.id], Spot)}
    displaced = [each for each in affected if new_times[each.id] is None]
    with restoring.remembering(tx, [each.referral for each in affected], spans[0].id):
        appointments.displace(tx, displaced)
        timetable.take_out(tx, touched)
        for appointment, to in moving.items():
            try:
                _move(tx, appointment, to, moving)
            except (Conflict, Invalid) as refusal:
                again = TimeIsBooked(affected, spans=spans)
                again.refusal = Conflict(str(refusal), field=f"to.{appointment.id}")
                raise again from None
    listed = conflicts.review(tx, holders)
    in_conflict = [each for each in listed if closed.first_on(spans, each.block)]
    return Cleared(displaced, in_conflict, list(moving))


def _move(
    tx: Transaction, appointment: Appointment, to: Spot, moving: Iterable[Appointment]
) -> None:
    """A patient who has arrived stays so, if they are still seen that day."""
    referral = appointment.referral
    wanted = Block(to.resource_id, to.start, to.start + referral.footprint)
    if rival := next(
        (a for a in moving if a is not appointment and a.block.overlaps(wanted)), None
    ):
        raise Conflict(f"That time is chosen for {rival.referral.patient.name} too. Change one.")
    log.record(tx, "appointment.time_closed", appointment.id)
    if referral.department.today(to.start) != referral.department.today(appointment.start):
        appointment.status = AppointmentStatus.BOOKED
    placed = place_all(tx, [Placing(referral, tx.get(Resource, to.resource_id), to.start)])
    referrals.renumber_sessions(tx, referral.series_id)
    letters.send_placed(tx, placed)


def slots_in(
    tx: Transaction, department: Department, spans: Sequence[Closed]
) -> ColumnElement[bool]:
    """Its slots that these spans touch, and that are not over."""
    return (
        of_department(department.id, tx.now - LONGEST_SLOT, None)
        & (Slot.end > tx.now)
        & or_(
            *(
                (Slot.start < span.end)
                & (Slot.end > span.start)
                & (Slot.resource_id == (span.resource_id or Slot.resource_id))
                for span in spans
            )
        )
    )
