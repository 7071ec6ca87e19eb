"""What staff can do about a change that the master has not accepted."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Select, select

from slotcall.common.errors import Conflict, Refusal
from slotcall.core.audit import log
from slotcall.core.booking import appointments, awaiting, holds, referral_changes
from slotcall.core.booking.awaiting import Undone
from slotcall.core.booking.schemas import AppointmentIn, CancellationIn, PlaceIn
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.departments.models import VisitType
from slotcall.core.referrals import availability
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.core.store.service import Transaction
from slotcall.features.calls import rounds
from slotcall.features.exchange import write_back


class Again(NamedTuple):
    change: Outbound
    """The one that now waits."""
    left_out: int = 0
    """Other patients' changes in its chain that can no longer be made."""


def chain_of(change: Outbound) -> Select[Outbound]:
    return select(Outbound).filter_by(rested_on_id=change.id).order_by(Outbound.id)


def types_of(tx: Transaction, change: Outbound) -> tuple[str, str] | None:
    """The names of the old and the new visit type, if a change of those was undone."""
    was = Undone.model_validate(change.before) if change.taken_back else None
    if not (was and was.terms and was.new_terms):
        return None
    old, new = (
        tx.get(VisitType, each.visit_type_id).name if each.visit_type_id else "a visit with no type"
        for each in (was.terms, was.new_terms)
    )
    return (old, new) if old != new else None


def retry(tx: Transaction, change_id: int) -> Again:
    """Send one that waits now. One that failed is made afresh, with all that was undone with it."""
    change = _open(tx, change_id)
    if change.status is OutboundStatus.WAITING:
        if change.error:  # Otherwise it is on its way.
            change.due_at = tx.now
        return Again(change)
    if change.status is OutboundStatus.ACCEPTED:
        raise Conflict("The master has accepted this already. Correct whichever schedule is wrong.")
    appointment = change.appointment
    if not outbound.is_written_back(appointment.referral):
        raise Conflict("This department no longer sends its changes to the master.")
    if change.taken_back:
        _repeat(tx, change)
    else:
        outbound.add(
            tx, change.action if appointment.stands else "cancelled", appointment, None, None
        )
        _close(tx, change)
    new = outbound.waiting_for(tx, appointment.referral_id)[-1]
    return Again(new, _repeat_chain(tx, change))


def confirm(tx: Transaction, change_id: int) -> Again:
    """Staff have made the change in the master themselves. The rest of its chain is sent."""
    again = retry(tx, change_id)
    log.record(tx, "write_back.confirmed_by_hand", again.change.id)
    again.change.may_echo = True
    write_back.accept(tx, again.change)
    return again


def confirm_if_possible(tx: Transaction, change: Outbound) -> None:
    """The master's feed can report it before staff have come back to say so."""
    with suppress(Refusal), tx.db.begin_nested():
        confirm(replace(tx, mirroring=False, silent=False), change.id)


def dismiss(tx: Transaction, change_id: int) -> Outbound:
    """One that waits is given up. It then stays listed if the patient must be told of that."""
    change = _open(tx, change_id)
    if was_waiting := change.status is OutboundStatus.WAITING:
        write_back.fail(tx, change, OutboundStatus.GIVEN_UP, f"{tx.actor.name} gave it up.")
    if not (was_waiting and change.patient_knows):
        _close(tx, change)
    return change


def _open(tx: Transaction, change_id: int) -> Outbound:
    change = write_back.locked(tx, change_id)
    if not (change.needs_staff or change.status is OutboundStatus.WAITING):
        raise Conflict("The master or a colleague has settled this change in the meantime.")
    return change


def _close(tx: Transaction, change: Outbound) -> None:
    change.needs_staff = False
    log.record(tx, "write_back.dealt_with", change.id)
    write_back.note_standing(tx, change.appointment.referral)


def _repeat_chain(tx: Transaction, first: Outbound) -> int:
    """Each may take the time that is held for one before it. Count those that are left out."""
    patient_id, left_out = first.appointment.referral.patient_id, 0
    made = [first]
    for each in tx.db.scalars(chain_of(first).where(Outbound.taken_back)).all():
        for left in filter(None, (earlier.left for earlier in made)):
            holds.release_for_master(tx, left)
        if each.appointment.referral.patient_id == patient_id:
            _repeat(tx, each)  # Half of a series' move, or of a rebooking, is worse than none.
        elif not _repeat_if_still_wanted(tx, each):
            left_out += 1
            continue
        made.append(each)
    for left in filter(None, (each.left for each in made)):
        awaiting.hold_as_needed(tx, left)
    return left_out


def _repeat_if_still_wanted(tx: Transaction, change: Outbound) -> bool:
    referral, was = change.appointment.referral, Undone.model_validate(change.before)
    present = referral.appointment
    is_as_it_was = (present and present.visit[:2]) == (change.left and change.left[:2])
    if is_as_it_was and not (was.consents and not availability.saved(tx, referral.id)):
        with suppress(Refusal), tx.db.begin_nested():
            _repeat(tx, change)
            return True
    return False


def _repeat(tx: Transaction, change: Outbound) -> None:
    """As staff would, so that every rule is checked again."""
    referral, was = change.appointment.referral, Undone.model_validate(change.before)
    present, earlier = referral.appointment, outbound.waiting_for(tx, referral.id)
    place = PlaceIn(resource_id=change.resource_id, start=change.start)
    if change.left is None:
        appointments.book(tx, AppointmentIn(referral_id=referral.id, **dict(place)))
    elif present is None:
        raise Conflict("The appointment has been cancelled in the meantime.")
    elif change.cancels and was.displaced_at:
        appointments.displace(tx, [appointments.changeable(tx, present.id)])
    elif change.cancels:
        appointments.cancel(tx, present.id, CancellationIn(withdraw_referral=was.withdrew))
    elif change.action == "moved":
        appointments.move(tx, present.id, place)
    if was.new_terms and not change.cancels:
        referral_changes.change(tx, referral.id, ReferralChange(**dict(was.new_terms)))
    if not (made := outbound.waiting_for(tx, referral.id)[len(earlier) :]):
        raise Conflict("The visit is already as this change would make it.")
    for each in made:
        each.patient_knows = change.patient_knows
    if was.was_won and referral.appointment:
        rounds.give_back(tx, referral.id, change.left, referral.appointment.block)
    _close(tx, change)
