"""Settle the changes that wait for the master: on its word, or as time runs out."""

from dataclasses import replace
from datetime import timedelta

from sqlalchemy import ColumnElement, select, update

from slotcall.core.audit import log
from slotcall.core.booking import appointments, awaiting, conflicts, vacancies
from slotcall.core.changes import outbound
from slotcall.core.changes.models import Outbound, OutboundStatus
from slotcall.core.departments.models import Department
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Appointment, Referral, WriteBack, place_key
from slotcall.core.store import due
from slotcall.core.store.service import Transaction
from slotcall.features.exchange import undoing

TYPED_WITHIN = timedelta(days=4)
"""Of a change's failure, which may be on a Friday."""
# A cancellation is never given up: the patient will not come, or the time cannot be used.
TOO_NEAR = select(Outbound.id).where(
    Outbound.status == OutboundStatus.WAITING,
    Outbound.action != "cancelled",
    Outbound.before.is_not(None),
    Outbound.answer.is_(None),
    Outbound.too_near_at <= due.BY,
)


def locked(tx: Transaction, change_id: int) -> Outbound:
    change = tx.get(Outbound, change_id)
    rest = appointments.rest_of_combination(tx, change.appointment)
    tx.lock(Department, [change.department_id, *(each.referral.department_id for each in rest)])
    change = tx.locked(Outbound, change_id)
    referrals.locked(tx, change.appointment.referral_id)
    tx.get(Appointment, change.appointment_id, fresh=True)
    return change


def accept(tx: Transaction, change: Outbound) -> None:
    """With any earlier change of its appointment. The caller holds the locks."""
    referral = change.appointment.referral
    for each in tx.db.scalars(
        outbound.waiting_on(change.appointment_id).where(Outbound.id <= change.id)
    ).all():
        _settle(tx, each, OutboundStatus.ACCEPTED, None)
        each.unanswered = False
        if each.left:
            awaiting.hold_as_needed(tx, each.left)
            conflicts.give_time_after(tx, each.left)
            vacancies.renew(tx, each.left, each.created_at)
    if change.before:
        is_mended = Outbound.taken_back | (Outbound.appointment_id == change.appointment_id)
        _close_earlier(tx, referral, (Outbound.id < change.id) & is_mended, ends=change.cancels)
    note_standing(tx, referral)


def fail(tx: Transaction, change: Outbound, status: OutboundStatus, cause: str) -> None:
    """Undo it and the rest of its chain, and list it for staff. The caller holds the locks."""
    tx = replace(tx, mirroring=False, silent=True, sees=lambda _row: True)
    chain = _chain_from(tx, change, status)
    tx.lock(Patient, [each.appointment.referral.patient_id for each in chain])
    if status is OutboundStatus.REFUSED and change.before and not change.cancels:
        refused = {"start": change.start.isoformat(), "end": change.end.isoformat()}
        change.appointment.referral.given_up = [*change.appointment.referral.given_up, refused]
    moved_too = {each: undoing.moved_with(tx, each) for each in chain}
    for each in reversed(chain):
        if each is change:
            _settle(tx, each, status, cause)
        else:
            _settle(tx, each, OutboundStatus.UNDONE, None)
            each.rested_on_id, each.needs_staff = change.id, each.patient_knows
        undoing.undo(tx, each)
    change.needs_staff = True
    if (
        change.crossed
        and change.taken_back
        and not tx.count(outbound.waiting_on(change.appointment_id))
    ):
        appointments.call_off(replace(tx, mirroring=True), change.appointment, withdraw=False)
        change.error = f"{cause} It had cancelled the visit, so the patient is waiting again."
    for each in chain:
        is_in_doubt = each.unanswered and each.taken_back
        is_in_doubt &= each.status is not OutboundStatus.OVERTAKEN
        if is_in_doubt and not tx.count(outbound.waiting_on(each.appointment_id)):
            _correct(tx, each)
        note_standing(tx, each.appointment.referral)
        if each.taken_back and each.status is not OutboundStatus.OVERTAKEN:
            undoing.bring_back(replace(tx, silent=False), moved_too[each], each.appointment)


def _correct(tx: Transaction, change: Outbound) -> None:
    """The master may have applied a change that we have dropped. Tell it how things stand."""
    appointment = change.appointment
    action = "cancelled" if not appointment.stands else "booked" if change.cancels else "moved"
    outbound.add(tx, action, appointment, None if change.cancels else change.visit, None)
    awaiting.hold_as_needed(tx, change.visit)


def give_up_if_near(tx: Transaction, change_id: int) -> None:
    change = locked(tx, change_id)
    if tx.db.scalar(TOO_NEAR.where(Outbound.id == change.id), due.at(tx.now)):
        cause = "The master had not accepted it in time to tell the patient."
        fail(tx, change, OutboundStatus.GIVEN_UP, cause)


def note_agreement(tx: Transaction, appointment: Appointment) -> None:
    """The master reports it where we have it, or as cancelled like ours.

    That says nothing of a new visit type. Nor of a move back to where it was before: the report
    may be from then.
    """
    was_there = place_key(appointment.resource_id, appointment.start) in appointment.uncopied
    if appointment.awaits_master and not (was_there and appointment.stands):
        own = outbound.waiting_on(appointment.id)
        for last in tx.db.scalars(own.where(Outbound.action != "changed")).all()[-1:]:
            accept(tx, last)


def note_change(
    tx: Transaction, referral: Referral, *, overtakes: bool, ends: bool = False
) -> None:
    """The master is changing this visit itself, and its word outranks what we have yet to hear."""
    if not (referral.department.writes_back or referral.write_back):
        return
    own = select(Appointment.id).filter_by(referral_id=referral.id)
    tx.db.execute(update(Outbound).where(Outbound.appointment_id.in_(own)).values(may_echo=False))
    _close_earlier(tx, referral, Outbound.taken_back & ~Outbound.patient_knows, ends=ends)
    while overtakes and (waiting := outbound.waiting_for(tx, referral.id)):
        cause = "The master changed the appointment before it had accepted this."
        fail(tx, waiting[0], OutboundStatus.OVERTAKEN, cause)
        waiting[0].needs_staff = bool(waiting[0].before)
    note_standing(tx, referral)


def was_made_by_hand(tx: Transaction, appointment: Appointment) -> bool:
    """Our last change to its referral failed, and now the master reports it, or a new time."""
    if not appointment.referral.department.writes_back:
        return False
    newest_first = select(Outbound).order_by(Outbound.id.desc()).limit(1)
    last = tx.db.scalar(outbound.of_referral(newest_first, appointment.referral_id))
    has_failed = last and last.taken_back and last.status is not OutboundStatus.OVERTAKEN
    if not (last and last.settled_at and has_failed) or last.action == "changed":
        return False
    is_instead = appointment.stands and tx.now - last.settled_at < TYPED_WITHIN
    return is_instead or last.has_made(appointment)


def _chain_from(tx: Transaction, change: Outbound, status: OutboundStatus) -> list[Outbound]:
    chain = [change]
    later = outbound.WAITING.filter_by(department_id=change.department_id)
    for each in tx.db.scalars(later.where(Outbound.id > change.id)).all():
        is_same = each.appointment_id == change.appointment_id
        if (is_same and status is OutboundStatus.OVERTAKEN) or any(
            _rests_on(each, earlier) or _displaces(each, earlier) for earlier in chain
        ):
            chain.append(each)
    return chain


def _rests_on(change: Outbound, earlier: Outbound) -> bool:
    """It takes the time that the earlier one frees, its patient's time, or its referral."""
    left = earlier.left
    is_other = change.appointment_id != earlier.appointment_id
    if not (left and is_other and change.before and earlier.before) or change.cancels:
        return False
    ours, theirs = change.appointment.referral, earlier.appointment.referral
    at_once = left.start < change.end and change.start < left.end
    shared = left.resource_id == change.resource_id or ours.patient_id == theirs.patient_id
    return (at_once and shared) or (ours is theirs and earlier.cancels)


def _displaces(change: Outbound, earlier: Outbound) -> bool:
    """It cancels the visit only because the earlier one put it in time that has since closed."""
    is_displaced = change.cancels and (change.before or {}).get("displaced_at")
    is_same = change.appointment_id == earlier.appointment_id
    return bool(is_displaced and is_same and earlier.action in ("booked", "moved"))


def _settle(tx: Transaction, change: Outbound, status: OutboundStatus, cause: str | None) -> None:
    change.status, change.error, change.settled_at = status, cause, tx.now
    change.may_echo &= change.unanswered or status is OutboundStatus.ACCEPTED
    log.record(tx, f"write_back.{status}", change.id, appointment_id=change.appointment_id)


def _close_earlier(
    tx: Transaction, referral: Referral, which: ColumnElement[bool], *, ends: bool
) -> None:
    """The two systems agree on a later change, so staff need not look at these any more.

    But a move does not mend a cancellation that failed: the patient may still not be coming.
    """
    which &= (Outbound.action != "cancelled") | ends
    for each in tx.db.scalars(outbound.of_referral(outbound.FOR_STAFF, referral.id).where(which)):
        each.needs_staff = False


def note_standing(tx: Transaction, referral: Referral) -> None:
    refused = outbound.FOR_STAFF.filter_by(status=OutboundStatus.REFUSED)
    if any(each.before for each in outbound.waiting_for(tx, referral.id)):
        referral.write_back = WriteBack.WAITING
    elif tx.count(outbound.of_referral(refused, referral.id)):
        referral.write_back = WriteBack.REFUSED
    else:
        referral.write_back = None
