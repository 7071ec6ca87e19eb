"""Take back a booking, a move or a cancellation: after a slip, or when closed time opens again.

Other systems see that as one more change. The patient hears of neither if the first message can
still be recalled.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

from sqlalchemy import select

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.booking import (
    appointments,
    awaiting,
    claims,
    conflicts,
    letters,
    placing,
    vacancies,
)
from slotcall.core.booking.awaiting import AsBooked, Before, Terms
from slotcall.core.booking.models import Cause, Slot
from slotcall.core.booking.slots import overlapping
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.messages import outbox
from slotcall.core.messages.outbox import Recall
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    CancelReason,
    Referral,
    ReferralStatus,
    place_key,
)
from slotcall.core.store.db import Json
from slotcall.core.store.service import Transaction

UNDO_WITHIN = timedelta(hours=1)


class CannotRestore(Conflict):
    pass


class Was(Before):
    """A referral and its appointment before a change."""

    at: datetime
    visit: Block | None
    for_what: Terms
    given_up: list[Json]
    on_hold: bool
    beside: list[int]
    """The appointments that it overlapped already, as the master's can."""
    closure_id: int | None = None
    outcome: tuple[int, ReferralStatus] | None = None
    """The appointment's `sequence` and the referral's status, as the change left them."""


@contextmanager
def remembering(
    tx: Transaction, changing: Iterable[Referral], closure_id: int | None = None
) -> Iterator[list[Appointment]]:
    """Around a change to these locked referrals. It yields the appointments that changed."""
    before = {each: (_as_it_is(tx, each), _versions(each)) for each in changing}
    changed: list[Appointment] = []
    yield changed
    for referral, (was, versions) in before.items():
        for each in referral.appointments:
            if versions.get(each.id) != each.sequence:
                was.closure_id, was.outcome = closure_id, (each.sequence, referral.status)
                each.undo = was.model_dump(mode="json")
                changed.append(each)


def as_it_was(appointment: Appointment) -> Was | None:
    return Was.model_validate(appointment.undo) if appointment.undo else None


def undo(tx: Transaction, appointment_id: int, sequence: int) -> tuple[Appointment, Recall]:
    """`sequence` is the appointment's after the change, so that no later one is undone instead."""
    referrals.locked(tx, tx.get(Appointment, appointment_id).referral_id)
    appointment = tx.get(Appointment, appointment_id, fresh=True)
    was = as_it_was(appointment)
    if was is None or appointment.sequence != sequence:
        raise CannotRestore("That has been undone already, or the visit has changed since.")
    if tx.now > was.at + UNDO_WITHIN:
        raise CannotRestore("That was over an hour ago. Book, move or cancel the visit instead.")
    return appointment, restore(tx, appointment, was, corrects=True)


def obstacle(tx: Transaction, appointment: Appointment, was: Was) -> str | None:
    """What keeps it from going back, other than a closure."""
    referral, visit = appointment.referral, was.visit
    if referral.patient.deceased:
        return "The patient has died."
    if referral.appointment not in (None, appointment):
        return "The patient has been given another time since."
    is_marked = appointment.status not in (AppointmentStatus.BOOKED, AppointmentStatus.CANCELLED)
    if is_marked or was.outcome != (appointment.sequence, referral.status):
        return "The visit has changed since."
    if visit is None:
        return None
    if was.for_what != Terms.model_validate(referral) or referral.on_hold > was.on_hold:
        return "The referral has changed since."
    if visit.end <= tx.now:
        return "Its time has passed."
    if not tx.get(Resource, visit.resource_id).active:
        return "Its resource is retired."
    is_held = (Slot.held_until > tx.now) & (Slot.held_for != referral.patient_id)
    held = select(Slot).where(overlapping(*visit), is_held)
    if tx.count(held) or _sharing(tx, appointment, visit) - {*was.beside}:
        return "Its time has gone to someone else, or the patient has another visit then."
    return None


def restore(tx: Transaction, appointment: Appointment, was: Was, *, corrects: bool) -> Recall:
    """The caller holds the locks. With `corrects`, a message says that the last was a mistake."""
    referral = appointment.referral
    if why := obstacle(tx, appointment, was):
        raise CannotRestore(f"The visit cannot be put back as it was. {why}")
    recall = outbox.recall(tx, appointment.uid, was.last_mention_id)
    left = appointment.block if appointment.stands else None
    # A master that then refuses this leaves the patient believing in it, as if staff had told them.
    quietly = replace(tx, silent=tx.silent or recall is Recall.RECALLED)
    log.record(tx, "appointment.undone" if corrects else "appointment.restored", appointment.id)
    if was.visit and was.appointment:
        _put_back(quietly, appointment, was.visit, was.appointment)
        vacancies.take_back(tx, was.visit, was.at)
    else:
        appointment.cancel_reason = CancelReason.MISTAKE
        appointments.call_off(quietly, appointment, withdraw=False)
    referral.displaced_at, referral.given_up, appointment.undo = (
        was.displaced_at,
        was.given_up,
        None,
    )
    availability.restore(tx, referral.id, was.consents)
    referrals.renumber_sessions(tx, referral.series_id)
    if recall in (Recall.TOO_LATE, Recall.NOTHING_WRITTEN):
        letters.send_restored(
            tx, appointment, left, corrects=corrects and recall is Recall.TOO_LATE
        )
    elif recall is Recall.OWES_EARLIER and appointment.stands:
        letters.send_restored(tx, appointment, None, corrects=False)
    return recall


def _put_back(tx: Transaction, appointment: Appointment, visit: Block, was: AsBooked) -> None:
    department = appointment.referral.department
    closures = (each for each in closed.during(tx, department, visit.start, visit.end) if each.id)
    if shut := closed.first_on(closures, visit):
        raise closed.ClosedThen(department, shut, visit.start)
    left = appointment.block if appointment.stands else None
    freed = claims.held_by(tx, appointment) if left else []
    before = awaiting.before(tx, appointment.referral)
    if left:  # Staff may have copied the change into the master.
        was = was.model_copy(update={"uncopied": [*was.uncopied, place_key(*left[:2])]})
    placing.put_back(tx, appointment, visit, was)
    awaiting.begin(tx, appointment, left, before)
    for block in freed:
        vacancies.record(tx, department.id, block, Cause.MOVED)
        conflicts.give_time_after(tx, block)
    placing.record(tx, "appointment.moved" if left else "appointment.booked", appointment, left)


def _as_it_is(tx: Transaction, referral: Referral) -> Was:
    present = referral.appointment
    if present and present.status is AppointmentStatus.NO_SHOW:
        present = None
    return Was(
        **dict(awaiting.as_it_stands(tx, referral)),
        at=tx.now,
        visit=present.visit if present else None,
        for_what=Terms.model_validate(referral),
        given_up=referral.given_up,
        on_hold=referral.on_hold,
        beside=sorted(_sharing(tx, present, present.visit)) if present else [],
    )


def _versions(referral: Referral) -> dict[int, int]:
    return {each.id: each.sequence for each in referral.appointments}


def _sharing(tx: Transaction, appointment: Appointment, visit: Block) -> set[int]:
    """The other appointments that have this time, of its resource or of its patient."""
    referral = appointment.referral
    slots = tx.db.execute(
        select(Slot.start, Slot.end, Slot.appointment_id).where(overlapping(*visit))
    ).all()
    edges = [*visit[1:], *(at for slot in slots for at in slot[:2])]
    whole = Block(visit.resource_id, min(edges), max(edges))
    holders = (each.appointment_id for each in slots)
    seatless = select(Appointment.id).where(Appointment.stands, Appointment.touches(whole))
    others = placing.other_appointments(tx, [referral])[referral.id]
    at_once = (each.id for each in others if each.overlaps(visit.start, visit.end))
    return {*filter(None, holders), *tx.db.scalars(seatless), *at_once} - {appointment.id}
