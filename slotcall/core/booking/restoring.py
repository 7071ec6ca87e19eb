"""Take back a booking, a move or a cancellation: after a slip, or when closed time opens again.

Other systems see that as one more change. The patient hears of neither if the first message can
still be recalled.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime, timedelta

from pydantic import Field
from sqlalchemy import select

from slotcall.common.errors import Conflict
from slotcall.core.audit import log
from slotcall.core.booking import (
    appointments,
    awaiting,
    conflicts,
    eligibility,
    engagements,
    letters,
    placing,
    vacancies,
    whereabouts,
)
from slotcall.core.booking.awaiting import AsBooked, Before, Terms
from slotcall.core.booking.models import Slot
from slotcall.core.booking.slots import overlapping
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Resource
from slotcall.core.messages import outbox
from slotcall.core.messages.models import Message
from slotcall.core.messages.outbox import Recall
from slotcall.core.patients.models import Engagement
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import (
    Appointment,
    AppointmentStatus,
    CancelReason,
    Referral,
    ReferralStatus,
    Rule,
    place_key,
)
from slotcall.core.store.service import Transaction

UNDO_WITHIN = timedelta(hours=1)


class CannotRestore(Conflict):
    pass


class Was(Before):
    """A referral and its appointment before a change."""

    at: datetime
    visit: Block | None
    for_what: Terms
    given_up_before: int
    has_arrived: bool
    broken: list[Rule]
    """The referral's limits that it broke already."""
    beside: list[int]
    """The appointments that it overlapped already, as the master's can."""
    engaged: list[str] = Field(default_factory=list)
    """The sources of the engagements that it overlapped already."""
    closure_id: int | None = None
    outcome: tuple[int, AppointmentStatus, ReferralStatus] | None = None
    """As the change left it: see `_outcome`."""
    earlier: "Was | None" = None
    """A closure's change before this one, which can be taken back once this has been."""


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
                was.closure_id, was.outcome = closure_id, _outcome(each)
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
    if was.outcome != _outcome(appointment):
        return "The visit has changed since."
    if visit is None:
        return None
    if not tx.get(Resource, visit.resource_id).active:
        return "Its resource is retired."
    is_barred = _broken(tx, referral, visit) - {*was.broken}
    if is_barred or was.for_what != Terms.model_validate(referral):
        return "The referral has changed since."
    if visit.end <= tx.now:
        return "Its time has passed."
    is_held = (Slot.held_until > tx.now) & (Slot.held_for != referral.patient_id)
    held = select(Slot).where(overlapping(*visit), is_held)
    if tx.count(held) or _sharing(tx, appointment, visit) - {*was.beside}:
        return "Its time has gone to someone else, or the patient has another visit then."
    met = (each for each in _engaged(tx, referral, visit) if each.source not in was.engaged)
    return next((whereabouts.engaged_in_words(tx, appointment, each) for each in met), None)


def restore(tx: Transaction, appointment: Appointment, was: Was, *, corrects: bool) -> Recall:
    """The caller holds the locks. With `corrects`, a message says that the last was a mistake."""
    referral = appointment.referral
    if why := obstacle(tx, appointment, was):
        raise CannotRestore(f"The visit cannot be put back as it was. {why}")
    recall = _recall(tx, appointment, was)
    if corrects and recall is Recall.TOO_LATE:  # Even if staff had meant to send nothing.
        tx = replace(tx, silent=False)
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
    if left:  # It was free before the change, so no report should count it as freed again.
        vacancies.take_back(tx, left, tx.now)
        vacancies.renew(tx, left)
    if was.has_arrived:
        appointment.status = AppointmentStatus.ARRIVED
    referral.displaced_at = was.displaced_at
    referral.given_up = [
        each if number < was.given_up_before else each | {"undone": True}
        for number, each in enumerate(referral.given_up)
    ]
    if left and recall is not Recall.TOO_LATE:  # Else it never ended, or they know that it has.
        availability.restore(tx, referral.id, was.consents)
    referrals.renumber_sessions(tx, referral.series_id)
    earlier = was.earlier and was.earlier.model_copy(update={"outcome": _outcome(appointment)})
    appointment.undo = earlier.model_dump(mode="json") if earlier else None
    if recall in (Recall.TOO_LATE, Recall.NOTHING_WRITTEN):
        is_correction = corrects and recall is Recall.TOO_LATE
        letters.send_restored(tx, appointment, left, corrects=is_correction)
    elif recall is Recall.OWES_EARLIER and appointment.stands:
        letters.send_restored(tx, appointment, None, corrects=False)
    return recall


def _recall(tx: Transaction, appointment: Appointment, was: Was) -> Recall:
    """They can also have learned of the change from their link, or from a reminder."""
    since = select(Message).where(
        Message.referral_id == appointment.referral_id, Message.created_at > was.at
    )
    has_confirmed = appointment.confirmed_at and appointment.confirmed_at > was.at
    if has_confirmed or any(map(outbox.may_be_heard, tx.db.scalars(since))):
        return Recall.TOO_LATE
    return outbox.recall(tx, appointment.uid, was.last_mention_id)


def _put_back(tx: Transaction, appointment: Appointment, visit: Block, was: AsBooked) -> None:
    closed.require_no_closure(tx, appointment.referral.department, visit)
    left = appointment.block if appointment.stands else None
    before = awaiting.before(tx, appointment.referral)
    # The master may have been given the change, so a file that shows it must not overrule this.
    ours = {"uncopied": [*was.uncopied, place_key(*left[:2])]} if left else {"in_master": False}
    placing.put_back(tx, appointment, visit, was.model_copy(update=ours))
    awaiting.begin(tx, appointment, left, before)
    if left:
        conflicts.give_time_after(tx, left)
    placing.record(tx, "appointment.moved" if left else "appointment.booked", appointment, left)


def _as_it_is(tx: Transaction, referral: Referral) -> Was:
    present = referral.appointment
    if present and present.status is AppointmentStatus.NO_SHOW:
        present = None
    earlier = as_it_was(present) if present else None
    earlier = earlier if earlier and earlier.closure_id else None
    return Was(
        **dict(awaiting.as_it_stands(tx, referral)),
        at=tx.now,
        visit=present.visit if present else None,
        for_what=Terms.model_validate(referral),
        given_up_before=len(referral.given_up),
        has_arrived=bool(present and present.status is AppointmentStatus.ARRIVED),
        broken=sorted(_broken(tx, referral, present.visit)) if present else [],
        earlier=earlier if present and earlier and earlier.outcome == _outcome(present) else None,
        beside=sorted(_sharing(tx, present, present.visit)) if present else [],
        engaged=[each.source for each in _engaged(tx, referral, present.visit)] if present else [],
    )


def _outcome(appointment: Appointment) -> tuple[int, AppointmentStatus, ReferralStatus]:
    return appointment.sequence, appointment.status, appointment.referral.status


def _broken(tx: Transaction, referral: Referral, visit: Block) -> set[Rule]:
    resource = tx.get(Resource, visit.resource_id)
    found = set(eligibility.refusals(referral, resource, visit.start, tx.now)) - {Rule.PAST_DUE}
    return found | {Rule.PAST_DUE} if referral.is_past_due(visit.end, tx.now) else found


def _versions(referral: Referral) -> dict[int, int]:
    return {each.id: each.sequence for each in referral.appointments}


def _engaged(tx: Transaction, referral: Referral, visit: Block) -> list[Engagement]:
    own = engagements.of(tx, [referral.patient_id])[referral.patient_id]
    return [each for each in own if each.start < visit.end and visit.start < each.end]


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
    others = whereabouts.other_appointments(tx, [referral])[referral.id]
    at_once = (each.id for each in others if each.overlaps(visit.start, visit.end))
    return {*filter(None, holders), *tx.db.scalars(seatless), *at_once} - {appointment.id}
