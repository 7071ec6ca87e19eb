"""The times that can be booked in a clinic day's planned time, and who has each."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Self

from sqlalchemy import ColumnElement, select, update
from sqlalchemy.orm import QueryableAttribute

from slotcall.core.booking.models import Opening, PlannedTime, Slot
from slotcall.core.booking.slots import LONGEST_SLOT, between
from slotcall.core.departments.models import Block, Resource
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.store import due
from slotcall.core.store.service import Transaction


class OpeningBlock(Block):
    """A free opening, where free time is listed. It is never joined to another, or cut."""

    id: int
    visit_type_ids: list[int]

    @classmethod
    def of(cls, opening: Opening) -> Self:
        block = cls(opening.resource_id, opening.start, opening.end)
        block.id, block.visit_type_ids = opening.id, opening.visit_type_ids
        return block

    def takes(self, referral: Referral) -> bool:
        is_short = referral.length <= self.end - self.start
        return is_short and referral.visit_type_id in self.visit_type_ids


def is_free(
    now: datetime, patient_id: int | None = None, only: Iterable[ColumnElement[bool]] = ()
) -> ColumnElement[bool]:
    """A closure takes the slots from under an opening, which ends it too. `only` tests a slot."""

    def open_at(*edge: ColumnElement[bool]) -> ColumnElement[bool]:
        near = Slot.start > due.Shifted(Opening.start, -LONGEST_SLOT // timedelta(minutes=1))
        return due.any_row(Slot, Slot.resource_id == Opening.resource_id, near, ~Slot.extra, *edge)

    not_held = Opening.held_until.is_(None) | (Opening.held_until <= now)
    return (
        Opening.appointment_id.is_(None)
        & Opening.visit_type_ids.is_not(None)
        & (not_held | (Opening.held_for == (patient_id or 0)))
        & open_at(Slot.start <= Opening.start, Slot.end > Opening.start, ~Slot.reserved, *only)
        & open_at(Slot.start < Opening.end, Slot.end >= Opening.end)
    )


def free(
    tx: Transaction,
    department_id: int,
    since: datetime,
    until: datetime | None,
    referral: Referral | None = None,
    only: Iterable[ColumnElement[bool]] = (),
) -> list[OpeningBlock]:
    own = select(Opening).join(Resource).where(Resource.department_id == department_id)
    own = own.where(Opening.start >= since, *[Opening.end <= until] if until else [])
    found = own.where(is_free(tx.now, referral.patient_id if referral else None, only)).order_by(
        Opening.id
    )
    return list(map(OpeningBlock.of, tx.db.scalars(found)))


def has_one_for(tx: Transaction, appointment: Appointment) -> bool:
    """Whether it may stand where it has been put. If so, the opening is now its own."""
    referral = appointment.referral
    tx.db.execute(
        update(Opening).filter_by(appointment_id=appointment.id).values(appointment_id=None)
    )
    there = select(Opening).filter_by(resource_id=appointment.resource_id, start=appointment.start)
    for each in tx.db.scalars(
        there.where(is_free(tx.now, referral.patient_id)).order_by(Opening.id)
    ):
        if OpeningBlock.of(each).takes(referral):
            each.appointment_id, each.held_for, each.held_until = appointment.id, None, None
            return True
    return False


def planned_time(tx: Transaction, spans: Iterable[Block]) -> list[Block]:
    """That which touches any of the spans."""
    if not (spans := list(spans)):
        return []
    near = select(PlannedTime).where(
        PlannedTime.resource_id.in_({each.resource_id for each in spans}),
        PlannedTime.end > min(each.start for each in spans),
        PlannedTime.start < max(each.end for each in spans),
    )
    return [each.block for each in tx.db.scalars(near) if any(map(each.block.overlaps, spans))]


def settle(tx: Transaction, span: Block) -> set[int]:
    """Give each opening in it to the visit that stands there. Return all the visits in it."""

    def within(start: QueryableAttribute[datetime]) -> list[ColumnElement[bool]]:
        return between(start, span.start, span.end)

    own = select(Opening).filter_by(resource_id=span.resource_id).where(*within(Opening.start))
    # Those that are kept for a type go first, so that none is left free beside its own patient.
    openings = sorted(tx.db.scalars(own.order_by(Opening.id)), key=lambda o: not o.visit_type_ids)
    standing = select(Appointment.id, Appointment.start, Referral.visit_type_id).join(Referral)
    standing = standing.where(Appointment.resource_id == span.resource_id, Appointment.stands)
    visits = tx.db.execute(
        standing.where(*within(Appointment.start)).order_by(Appointment.id)
    ).all()
    starts = {number: start for number, start, _ in visits}
    for each in openings:
        if starts.get(each.appointment_id or 0) != each.start:
            each.appointment_id = None
    seated = {each.appointment_id for each in openings}
    for number, start, kind in (each for each in visits if each.id not in seated):
        for each in openings:
            is_for_it = not each.visit_type_ids or kind in each.visit_type_ids
            if is_for_it and each.start == start and each.appointment_id is None:
                each.appointment_id = number
                break
    return set(starts)
