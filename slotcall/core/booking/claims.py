"""Which slots an appointment holds. The caller has locked the department."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from functools import cache

from sqlalchemy import ColumnElement, Executable, and_, bindparam, delete, insert, select, update

from slotcall.common.clock import in_brief, short_date
from slotcall.core.booking import holds, timetable, vacancies
from slotcall.core.booking.blocks import cut, merge, missing_slots
from slotcall.core.booking.models import IS_PLANNED, Cause, Opening, Slot
from slotcall.core.booking.slots import NoSlotsThere, SlotTaken, is_free, overlapping
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block
from slotcall.core.referrals.models import Appointment
from slotcall.core.store import due
from slotcall.core.store.db import Json, in_parts
from slotcall.core.store.service import Transaction

_PLACE = Slot.resource_id, Slot.start, Slot.end
_WITHIN = (
    Slot.resource_id == bindparam("resource"),
    Slot.start >= bindparam("since"),
    Slot.start < bindparam("until"),
)
_IS_FREE_WITHIN = (*_WITHIN, Slot.appointment_id.is_(None), ~IS_PLANNED)
_TO_THE_HOLDER = {
    "appointment_id": bindparam("holder", type_=Slot.id.type),
    "held_for": None,
    "held_until": None,
}
_FREE_WITHIN = (
    select(*_PLACE, Slot.extra, Slot.visit_type_ids).where(*_IS_FREE_WITHIN).order_by(Slot.start)
)
_TAKING = update(Slot).where(*_IS_FREE_WITHIN).values(**_TO_THE_HOLDER)


def set_times(appointment: Appointment, start: datetime, kept_until: datetime) -> None:
    appointment.start, appointment.end = start, start + appointment.referral.length
    appointment.kept_until = kept_until if kept_until > appointment.end else None


def claim(tx: Transaction, appointment: Appointment) -> list[tuple[bool, list[int]]]:
    """Take its slots by a conditional update, which holds even if a lock was forgotten.

    Return each one's `extra` and `visit_type_ids`.
    """
    block = appointment.block
    taking = _claiming(appointment.referral.inpatient)
    claimed = tx.db.connection().execute(taking, _for(tx, appointment, block)).all()
    # Slots are equally long and never overlap, so this many of them leave no gap.
    if len(claimed) * appointment.referral.department.slot != block.end - block.start:
        _refuse(tx, appointment)
    return [(extra, kept_for) for extra, kept_for in claimed]


def claim_if_free(tx: Transaction, appointment: Appointment) -> list[tuple[bool, list[int]]] | None:
    """As `claim`, for a visit of the master's, which no hold or reservation stops."""
    block, size = appointment.block, appointment.referral.department.slot
    asked = {"resource": block.resource_id, "since": block.start, "until": block.end}
    free = tx.db.connection().execute(_FREE_WITHIN, asked).all()
    if [Block._make(each[:3]) for each in free] != list(cut(block, size)):
        return None
    tx.db.connection().execute(_TAKING, asked | {"holder": appointment.id})
    return [(each.extra, each.visit_type_ids) for each in free]


def release(tx: Transaction, which: ColumnElement[bool]) -> None:
    """Free these slots. Extra ones go, so that only the resource's own hours are on offer."""
    freeing = update(Slot).where(which).values(appointment_id=None)
    freed = tx.db.execute(freeing.returning(*_PLACE, Slot.id, Slot.extra, Slot.generated))
    if gone := [slot for slot in freed if slot.extra]:
        for part in in_parts(slot.id for slot in gone):
            tx.db.execute(delete(Slot).where(Slot.id.in_(part)))
        timetable.refill(tx, (Block._make(slot[:3]) for slot in gone if slot.generated))


def held_by(tx: Transaction, appointment: Appointment) -> list[Block]:
    if not appointment.irregular:
        return [appointment.block]
    opening = select(Opening.resource_id, Opening.start, Opening.end)
    own = tx.db.execute(opening.filter_by(appointment_id=appointment.id)).all() or tx.db.execute(
        select(*_PLACE).where(Slot.appointment_id == appointment.id)
    )
    return merge(map(Block._make, own))


def make_time(tx: Transaction, appointment: Appointment) -> None:
    """Add extra slots where it has none."""
    block = appointment.block
    closed.require_no_closure(tx, appointment.referral.department, block)
    if missing := missing_slots(tx, appointment.resource, block.start, block.end):
        tx.db.execute(insert(Slot).values(extra=True), [each._asdict() for each in missing])


def resize(tx: Transaction, appointment: Appointment) -> bool:
    """Give it its referral's length, and as much of the time afterwards as is free.

    If the visit itself does not fit, nothing changes and this returns False.
    """
    referral, before = appointment.referral, appointment.block
    if appointment.irregular:
        return appointment.start + timedelta(minutes=referral.minutes) <= appointment.end
    whole = before._replace(end=before.start + referral.footprint)
    usable = tx.db.execute(
        select(*_PLACE).where(_usable(referral.inpatient)), _for(tx, appointment, whole)
    )
    runs = merge(map(Block._make, usable))
    if not (runs and runs[0].covers(whole._replace(end=whole.start + referral.length))):
        return False
    set_times(appointment, whole.start, runs[0].end)
    if runs[0].end > before.end:
        claim(tx, appointment)
    elif runs[0].end < before.end:
        release(tx, (Slot.appointment_id == appointment.id) & (Slot.start >= runs[0].end))
        freed = before._replace(start=runs[0].end)
        vacancies.record(tx, referral.department_id, freed, Cause.RELEASED)
    return True


def give_way(tx: Transaction, blocks: Iterable[Block]) -> list[Appointment]:
    """Cut short the time that is kept free after other visits, where these need it."""
    cut_short = []
    for block in blocks:
        kept = select(Appointment, Slot.start).join(Slot, Slot.appointment_id == Appointment.id)
        kept = kept.where(overlapping(*block), Slot.start >= Appointment.end).order_by(Slot.start)
        if found := tx.db.execute(kept.limit(1)).first():
            appointment, start = found
            own = update(Slot).where(Slot.appointment_id == appointment.id, Slot.start >= start)
            tx.db.execute(own.where(overlapping(*block)).values(appointment_id=None))
            release(tx, (Slot.appointment_id == appointment.id) & (Slot.start >= start))
            appointment.kept_until = start if start > appointment.end else None
            cut_short.append(appointment)
    return cut_short


@cache
def _claiming(inpatient: bool) -> Executable:
    """Built once, as a round can claim hundreds of times."""
    taking = update(Slot).where(_usable(inpatient)).values(**_TO_THE_HOLDER)
    return taking.returning(Slot.extra, Slot.visit_type_ids)


def _usable(inpatient: bool) -> ColumnElement[bool]:
    """Its parameters come from `_for`."""
    free = is_free(due.NOW, bindparam("patient"), inpatient=inpatient)
    own = Slot.appointment_id == bindparam("holder")
    return and_(*_WITHIN, Slot.end <= bindparam("until"), free | own)


def _for(tx: Transaction, appointment: Appointment, block: Block) -> Json:
    whose = {"holder": appointment.id, "patient": appointment.referral.patient_id, "now": tx.now}
    return whose | {"resource": block.resource_id, "since": block.start, "until": block.end}


def _refuse(tx: Transaction, appointment: Appointment) -> None:
    referral, block = appointment.referral, appointment.block
    department, touched = referral.department, select(Slot.id).where(overlapping(*block))
    where = f"{appointment.resource.name} at {in_brief(block.start, department.zone)}"
    after = f", with {referral.after_minutes} minutes kept free after it," * bool(
        referral.after_minutes
    )
    if tx.db.scalar(touched.where(Slot.appointment_id != appointment.id)):
        raise SlotTaken(
            f"That time on {where}{after} is already booked. Choose another.", field="start"
        )
    closed.require_open(tx, department, block.start, block.end, block.resource_id)
    if not referral.inpatient and tx.db.scalar(touched.where(Slot.reserved)):
        raise SlotTaken(f"That time on {where} is reserved for inpatients.", field="start")
    if tx.db.scalar(touched.where(Slot.held_until == holds.FOR_MASTER)):
        raise SlotTaken(
            f"That time on {where} is held until the master schedule agrees that it is free.",
            field="start",
        )
    if tx.db.scalar(touched.where(Slot.held_until > tx.now)):
        raise SlotTaken(
            f"That time on {where} is held for a few minutes, while another patient chooses.",
            field="start",
        )
    minutes = referral.size * department.slot_minutes
    hours, advice = (
        timetable.hours_of(tx, block.resource_id),
        "To book out of hours, give a reason.",
    )
    if hours and department.today(block.start) > hours.filled_until:
        advice = (
            f"Its weekly hours have slots only until {short_date(hours.filled_until)}. "
            "Keep more weeks ahead, or give a reason to override that."
        )
    raise NoSlotsThere(
        f"The visit{after} needs {minutes} minutes of adjacent slots, and none begin on {where}. "
        + advice,
        field="start",
    )
