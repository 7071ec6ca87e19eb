"""Booking, moving and cancelling one patient's appointment, and undoing that."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from fastapi import APIRouter, Response

from slotcall.app.console.booking import picker
from slotcall.app.console.patients.patient_pages import one_patient
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, StaffPage, on_refusal_show
from slotcall.common.clock import in_brief
from slotcall.common.errors import Invalid
from slotcall.common.fields import Day, Id
from slotcall.core.booking import appointments, restoring
from slotcall.core.booking.schemas import AppointmentIn, AttendanceIn, StaffCancellation
from slotcall.core.departments.models import Department
from slotcall.core.messages.outbox import Recall
from slotcall.core.referrals import availability, referrals
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral, ReferralStatus
from slotcall.core.store.service import Transaction
from slotcall.features.sending import replies

router = APIRouter()

_CHANGE, _REPLY = re.compile(r"(\d{1,18})\.(\d{1,9})"), re.compile(r"reply(\d{1,18})")
_QUIETLY = "quietly"
_STANDING = {
    ReferralStatus.WAITING: "The patient is back on the waiting list.",
    ReferralStatus.WITHDRAWN: "The patient is off the waiting list.",
}
_MARKED = {
    AppointmentStatus.ARRIVED: "Checked in.",
    AppointmentStatus.COMPLETED: "Marked as seen.",
    AppointmentStatus.NO_SHOW: "Marked as a no-show.",
    AppointmentStatus.BOOKED: "The mark is cleared.",
}


@router.get("/referrals/{referral_id}/book")
def booking_form(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        return picker.show(page, tx, tx.get(Referral, referral_id), day)


@router.post("/referrals/{referral_id}/book")
@on_refusal_show(booking_form)
def book(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.writing() as tx:
        referral = referrals.locked(tx, referral_id)
        place = picker.picked(page, referral.department)
        with undoable(tx, [referral]) as changed:
            appointments.book(tx, AppointmentIn(referral_id=referral_id, **dict(place)))
    return confirmation(page, f"/referrals/{referral_id}", "booked for", changed)


@router.get("/appointments/{appointment_id}/move")
def moving_form(page: SchedulerPage, appointment_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        appointment = tx.get(Appointment, appointment_id)
        return picker.show(page, tx, appointment.referral, day, moving=appointment)


@router.post("/appointments/{appointment_id}/move")
@on_refusal_show(moving_form)
def move(
    page: SchedulerPage, appointment_id: PathId, day: Day | None = None, reply: Id | None = None
) -> Response:
    """`reply` is the patient's text that this deals with."""
    with page.writing() as tx:
        appointments.require_as_seen(tx, appointment_id, page.form.text("sequence"))
        referral = tx.get(Appointment, appointment_id).referral
        place = picker.picked(page, referral.department)
        warnings = appointments.warnings_of_move(tx, appointment_id, place.start)
        with undoable(tx, [referral]) as changed:
            appointments.move(tx, appointment_id, place)
        settled = reply if reply and replies.settle(tx, reply) else None
    return confirmation(page, f"/referrals/{referral.id}", "moved to", changed, settled, warnings)


@router.get("/appointments/{appointment_id}/cancel")
def cancelling_form(page: SchedulerPage, appointment_id: PathId) -> Response:
    with page.reading() as tx:
        appointment = tx.get(Appointment, appointment_id)
        rest = appointments.rest_of_combination(tx, appointment)
        return page.render(
            "booking/cancel.html",
            appointment=appointment,
            rest=rest,
            keeps_times=availability.keeps_times(tx, appointment.referral),
        )


@router.post("/appointments/{appointment_id}/cancel")
@on_refusal_show(cancelling_form)
def cancel(page: SchedulerPage, appointment_id: PathId, reply: Id | None = None) -> Response:
    details = page.form.parse(StaffCancellation)
    with page.writing() as tx:
        appointments.require_as_seen(tx, appointment_id, page.form.text("sequence"))
        appointments.require_word_on_rest(tx, appointment_id, details)
        appointment = tx.get(Appointment, appointment_id)
        together = appointment, *appointments.rest_of_combination(tx, appointment)
        with undoable(tx, [each.referral for each in together]) as changed:
            appointments.cancel(tx, appointment_id, details)
        settled = reply if reply and replies.settle(tx, reply) else None
    return confirmation(
        page, f"/referrals/{appointment.referral_id}", "cancelled:", changed, settled
    )


def _as_it_stands(page: SchedulerPage) -> Response:
    with page.reading() as tx:
        patient_id = tx.get(Appointment, _to_undo(page)[0][0]).referral.patient_id
    return one_patient(page, patient_id)


@router.post("/appointments/undo")
@on_refusal_show(_as_it_stands)
def undo(page: SchedulerPage) -> Response:
    given, changes = page.form.text("changes"), _to_undo(page)
    page = page.telling(_QUIETLY not in given)
    with page.writing() as tx:
        tx.lock(Department, [tx.get(Appointment, n).referral.department_id for n, _ in changes])
        undone = dict(restoring.undo(tx, *each) for each in changes)
        if reply := _REPLY.search(given):
            replies.list_again(tx, int(reply[1]))
    first = next(iter(undone))
    notice = "Undone. " + (
        f"The appointment is on {_place(first)} again."
        if first.stands
        else _STANDING[first.referral.status]
    )
    if Recall.TOO_LATE in undone.values():
        page = page.telling(True)
        notice += " The patient may have heard of the change, so they get a correction."
        notice += page.untold([first.referral.patient])
    elif page.actor.silent:
        notice += " If you told the patient, tell them again."
    elif Recall.NOTHING_WRITTEN not in undone.values():
        notice += " The patient hears of neither change."
    return page.redirect(f"/referrals/{first.referral_id}", notice, about=first.referral.patient_id)


@router.post("/appointments/{appointment_id}/attendance")
def mark_attendance(page: SchedulerPage, appointment_id: PathId) -> Response:
    status = AppointmentStatus(page.form.parse(AttendanceIn).status)
    with page.writing() as tx:
        appointment = appointments.mark(tx, appointment_id, status)
    referral = appointment.referral
    return page.redirect(f"/referrals/{referral.id}", _MARKED[status], about=referral.patient_id)


def hold_messages(tx: Transaction) -> None:
    """For a little, so that patients need not hear of a slip."""
    tx.send_from = tx.now + timedelta(seconds=tx.settings.undo_seconds)


@contextmanager
def undoable(tx: Transaction, changing: Sequence[Referral]) -> Iterator[list[Appointment]]:
    hold_messages(tx)
    with restoring.remembering(tx, changing) as changed:
        yield changed


def confirmation(
    page: StaffPage,
    url: str,
    verb: str,
    changed: Sequence[Appointment],
    reply: int | None = None,
    warnings: Sequence[str] = (),
) -> Response:
    """`reply` is a text that the change has dealt with, and that an undo lists again."""
    if not changed:
        return page.redirect(url, "The appointment was at that time already.")
    first, referral = changed[0], changed[0].referral
    notice = f"The appointment is {verb} {_place(first)}."
    notice += " So are the other visits of that day." * (len(changed) > 1)
    notice += "" if first.stands else f" {_STANDING[referral.status]}"
    notice += f" Take care: {' '.join(warnings)}" * bool(warnings)
    if referral.awaits_master:
        notice += " The master schedule has yet to accept that, and no message goes until it has."
    changes = [f"{each.id}.{each.sequence}" for each in changed] + [_QUIETLY] * page.actor.silent
    changes += [f"reply{reply}"] if reply else []
    notice += page.untold([referral.patient])
    return page.redirect(url, notice, about=referral.patient_id, undo="_".join(changes))


def _to_undo(page: StaffPage) -> list[tuple[int, int]]:
    """Each appointment's id, and its sequence after the change."""
    if found := _CHANGE.findall(page.form.text("changes")):
        return [(int(number), int(sequence)) for number, sequence in found]
    raise Invalid("There is nothing to undo.")


def _place(appointment: Appointment) -> str:
    when = in_brief(appointment.start, appointment.referral.department.zone)
    return f"{when}, {appointment.resource.name}"
