"""Rename a resource, retire it, bring it back, or remove it."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import delete, select

from slotcall.common.errors import Conflict, Invalid
from slotcall.core.audit import log
from slotcall.core.booking import appointments, conflicts, letters, timetable
from slotcall.core.booking.models import Slot
from slotcall.core.booking.placing import Placed, Placing, place_all
from slotcall.core.departments import records, visit_types
from slotcall.core.departments.models import Resource
from slotcall.core.departments.records import InUse, NameTaken, locked_resource
from slotcall.core.departments.schemas import ResourceChange
from slotcall.core.hours import weekly
from slotcall.core.hours.closures import TimeIsBooked
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, Referral, ReferralStatus, Rule
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction, apply_change


class Changed(NamedTuple):
    resource: Resource
    handed_over: Sequence[Appointment] = ()
    displaced: Sequence[Appointment] = ()


class NotAllHandedOver(TimeIsBooked):
    def __init__(self, left: dict[Appointment, str], successor: Resource) -> None:
        advice = f"{successor.name} cannot take these over. Set `displace` to cancel them."
        super().__init__(list(left), advice)
        self.obstacles = {each.id: obstacle for each, obstacle in left.items()}


def change(tx: Transaction, resource_id: int, details: ResourceChange) -> Changed:
    resource = locked_resource(tx, resource_id)
    changed = apply_change(
        resource, details.model_dump(exclude_unset=True, include={"name", "active"})
    )
    tx.flush(on_clash=NameTaken("resource", resource.name))
    if changed:
        log.record(tx, "resource.changed", resource.id, **changed)
    if details.successor_id and details.active is not False:
        raise Invalid("Only a resource that is being retired has a successor.", field="active")
    if details.active is False:
        return _retire(tx, resource, details)
    if "active" in changed:
        weekly.restart(tx, resource, {})
        conflicts.review(tx, Appointment.resource_id == resource.id)
    return Changed(resource)


def remove(tx: Transaction, resource_id: int) -> None:
    """Remove a resource that was never used, with its free slots."""
    resource = locked_resource(tx, resource_id)
    for each in visit_types.of(tx, resource.department_id):
        if resource.id in each.resource_ids:
            raise InUse(f"The visit type {each.name} names this resource. Change that first.")
    if naming(tx, resource):
        raise InUse("Referrals name this resource. Retire it instead.")
    log.record(tx, "resource.removed", resource.id, name=resource.name)
    tx.db.execute(delete(Slot).where(Slot.resource_id == resource.id))
    tx.db.delete(resource)
    tx.flush(on_clash=InUse("A resource that has had appointments or offers can only be retired."))


def to_come(tx: Transaction, resource: Resource) -> list[Appointment]:
    own = select(Appointment).where(Appointment.resource_id == resource.id)
    own = own.where(Appointment.start >= tx.now, Appointment.is_expected(tx.now))
    return list(tx.db.scalars(own.order_by(Appointment.start)))


def naming(tx: Transaction, resource: Resource, **only: object) -> list[Referral]:
    """The referrals that have it among their own resources."""
    narrowed = select(Referral).filter_by(department_id=resource.department_id, **only)
    narrowed = narrowed.where(Referral.resource_ids.is_not(None)).order_by(*referrals.QUEUE)
    return [each for each in tx.db.scalars(narrowed) if resource.id in each.resource_ids]


def _retire(tx: Transaction, resource: Resource, details: ResourceChange) -> Changed:
    """A visit that has begun goes on."""
    booked = to_come(tx, resource)
    tx.lock(Patient, [each.referral.patient_id for each in booked])
    left = dict.fromkeys(booked, "")
    if details.successor_id:
        successor = _successor(tx, resource, details.successor_id)
        _rename_in_referrals(tx, resource, successor)
        results = {each: _hand_over(tx, each, successor) for each in booked}
        left = {each: why for each, why in results.items() if isinstance(why, str)}
        if left and not details.displace:
            raise NotAllHandedOver(left, successor)
        letters.send_placed(tx, (each for each in results.values() if isinstance(each, Placed)))
    elif left and not details.displace:
        raise TimeIsBooked(booked, "Give a `successor_id`, or set `displace` to cancel these.")
    appointments.displace(tx, list(left))
    timetable.take_out(tx, Slot.resource_id == resource.id)
    successors = Appointment.resource_id.in_([resource.id, details.successor_id or resource.id])
    conflicts.review(tx, successors | Referral.resource_ids.is_not(None))
    return Changed(resource, [each for each in booked if each not in left], list(left))


def _successor(tx: Transaction, resource: Resource, successor_id: int) -> Resource:
    records.require_own(tx, resource.department, [successor_id], "successor_id")
    successor = tx.get(Resource, successor_id, fresh=True)
    records.require_active(successor, "successor_id")
    return successor


def _rename_in_referrals(tx: Transaction, resource: Resource, successor: Resource) -> None:
    """What a successor is able to do is for the visit types to say, so those are left alone."""
    for referral in naming(tx, resource):
        present, able = (
            referral.appointment,
            referral.visit_type and referral.visit_type.resource_ids,
        )
        is_ahead = present.start >= tx.now if present else referral.status is ReferralStatus.WAITING
        if is_ahead and (not able or successor.id in able):
            named = {*referral.resource_ids, successor.id} - {resource.id}
            referrals.edit(tx, referral, ReferralChange(resource_ids=sorted(named)))


def _hand_over(tx: Transaction, appointment: Appointment, successor: Resource) -> Placed | str:
    """Return what stands in the way, if anything does. An override or a hold goes with it."""
    own = {Rule.ON_HOLD, Rule.TOO_EARLY} & {*appointment.conflicts}
    carries = own | {*appointment.overridden} - {Rule.RESOURCE_NOT_SUITABLE}
    placing = Placing(appointment.referral, successor, appointment.start, carries=carries)
    try:
        with tx.db.begin_nested():
            [placed] = place_all(tx, [placing])
    except (Conflict, Invalid) as refusal:
        return str(refusal)
    return placed
