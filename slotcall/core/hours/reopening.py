"""Open closed time again, with the slots that it had and, if staff wish, its visits."""

from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

from pydantic import BaseModel
from sqlalchemy import select
from sqlalchemy.orm import undefer

from slotcall.core.audit import log
from slotcall.core.booking import conflicts, restoring, slots
from slotcall.core.booking.blocks import Taken, merge
from slotcall.core.booking.models import Slot
from slotcall.core.booking.schemas import SpanIn
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Closure, Department, Resource
from slotcall.core.hours import weekly
from slotcall.core.messages.outbox import Recall
from slotcall.core.patients.models import Patient
from slotcall.core.referrals.models import Appointment
from slotcall.core.store.service import Transaction


class RemovedSlot(BaseModel, from_attributes=True):
    resource_id: int
    start: datetime
    end: datetime
    reserved: bool
    release_at: datetime | None
    visit_type_ids: list[int]

    @property
    def block(self) -> Block:
        return Block(self.resource_id, self.start, self.end)


class ClearedVisit(NamedTuple):
    """A visit that a closure cancelled or moved."""

    appointment: Appointment
    was: restoring.Was | None
    obstacle: str | None


def visits_of(tx: Transaction, closure: Closure) -> list[ClearedVisit]:
    def standing(each: Appointment) -> ClearedVisit:
        was = restoring.as_it_was(each)
        if was is None or was.closure_id != closure.id:
            return ClearedVisit(each, None, "The visit has changed since.")
        return ClearedVisit(each, was, restoring.obstacle(tx, each, was))

    found = select(Appointment).where(Appointment.id.in_(closure.cleared_ids))
    rows = tx.db.scalars(found.options(undefer(Appointment.undo)))
    return [standing(each) for each in sorted(rows, key=lambda a: closure.cleared_ids.index(a.id))]


def reopen(
    tx: Transaction, closure_id: int, restoring_ids: Collection[int] = ()
) -> tuple[Department, dict[Appointment, Recall]]:
    """These visits go back, all or none, before anyone else can be offered their times."""
    department = tx.locked(Department, tx.get(Closure, closure_id).department_id)
    closure = tx.get(Closure, closure_id, fresh=True)
    wanted = [tx.get(Appointment, n) for n in closure.cleared_ids if n in restoring_ids]
    tx.lock(Patient, [each.referral.patient_id for each in wanted])
    visits = [each for each in visits_of(tx, closure) if each.appointment in wanted]
    tx.db.delete(closure)
    span = closed.Closed(closure.resource_id, closure.start, closure.end, "")
    weekly.reopen(tx, department, [span])
    _bring_back(tx, department, [RemovedSlot(**each) for each in closure.removed_slots])
    log.record(tx, "closure.removed", closure_id)
    restored = {}
    for appointment, was, obstacle in visits:
        if obstacle or was is None:
            raise restoring.CannotRestore(f"{appointment.referral.patient.name}: {obstacle}")
        restored[appointment] = restoring.restore(tx, appointment, was, corrects=False)
    return department, restored


def open_up(tx: Transaction, resource: Resource, wanted: Sequence[Block]) -> None:
    """Add those of these slots, which are in order, that are neither past, closed nor there."""
    if not (wanted and resource.active):
        return
    since, until = wanted[0].start, wanted[-1].end
    shut = closed.during(tx, resource.department, since, until)
    usable = [each for each in wanted if each.start >= tx.now and not closed.first_on(shut, each)]
    extra = select(Slot).where(slots.overlapping(resource.id, since, until), Slot.extra)
    for slot in tx.db.scalars(extra).all():
        slot.extra = slot.block not in usable
    there = Taken(tx, [resource.id], since, until)
    for run in merge(filter(there.claim, usable)):
        slots.add(tx, SpanIn(**run._asdict()))
    own = Appointment.resource_id == resource.id
    conflicts.review(tx, own, conflicts.is_listed(tx.now))


def _bring_back(tx: Transaction, department: Department, removed: list[RemovedSlot]) -> None:
    """A slot that another closure covers passes to that one, which gives it back in its turn."""
    for other in tx.db.scalars(select(Closure).filter_by(department_id=department.id)).all():
        span = closed.Closed(other.resource_id, other.start, other.end, "")
        if theirs := [each for each in removed if closed.first_on([span], each.block)]:
            passed = (each.model_dump(mode="json") for each in theirs)
            other.removed_slots = [*other.removed_slots, *passed]
    terms = {each.block: each for each in removed}
    for resource_id, blocks in groupby(sorted(terms), key=lambda each: each.resource_id):
        own = list(blocks)
        if resource := tx.db.get(Resource, resource_id):
            open_up(tx, resource, own)
        there = slots.overlapping(resource_id, own[0].start, own[-1].end)
        shut = closed.during(tx, department, own[0].start, own[-1].end)
        for slot in tx.db.scalars(select(Slot).where(there)):
            if (was := terms.get(slot.block)) and not closed.first_on(shut, slot.block):
                slot.extra = slot.extra and not (resource and resource.active)
                slot.reserved, slot.release_at = was.reserved, was.release_at
                slot.visit_type_ids = was.visit_type_ids
        conflicts.review(tx, Appointment.resource_id == resource_id, conflicts.is_listed(tx.now))
