"""Booking, moving and cancelling one patient's appointment."""

from fastapi import APIRouter, Response

from slotcall.app.console.booking import picker
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.common.fields import Day
from slotcall.core.booking import appointments
from slotcall.core.booking.schemas import AppointmentIn, AttendanceIn, CancellationIn
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral

router = APIRouter()


@router.get("/referrals/{referral_id}/book")
def booking_form(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        return picker.show(page, tx, tx.get(Referral, referral_id), day)


@router.post("/referrals/{referral_id}/book")
@on_refusal_show(booking_form)
def book(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.writing() as tx:
        place = picker.picked(page, tx.get(Referral, referral_id).department)
        appointment = appointments.book(tx, AppointmentIn(referral_id=referral_id, **dict(place)))
    return _done(page, appointment, "booked")


@router.get("/appointments/{appointment_id}/move")
def moving_form(page: SchedulerPage, appointment_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        appointment = tx.get(Appointment, appointment_id)
        return picker.show(page, tx, appointment.referral, day, moving=appointment)


@router.post("/appointments/{appointment_id}/move")
@on_refusal_show(moving_form)
def move(page: SchedulerPage, appointment_id: PathId, day: Day | None = None) -> Response:
    with page.writing() as tx:
        appointments.require_as_seen(tx, appointment_id, page.form.text("sequence"))
        place = picker.picked(page, tx.get(Appointment, appointment_id).referral.department)
        appointment = appointments.move(tx, appointment_id, place)
    return _done(page, appointment, "moved")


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
def cancel(page: SchedulerPage, appointment_id: PathId) -> Response:
    details = page.form.parse(CancellationIn)
    with page.writing() as tx:
        appointments.require_as_seen(tx, appointment_id, page.form.text("sequence"))
        appointments.require_word_on_rest(tx, appointment_id, details)
        appointment = appointments.cancel(tx, appointment_id, details)
    return _done(page, appointment, "cancelled")


@router.post("/appointments/{appointment_id}/attendance")
def mark_attendance(page: SchedulerPage, appointment_id: PathId) -> Response:
    status = AppointmentStatus(page.form.parse(AttendanceIn).status)
    with page.writing() as tx:
        appointment = appointments.mark(tx, appointment_id, status)
    return page.redirect(f"/referrals/{appointment.referral_id}", "The attendance is saved.")


def changed_notice(page: SchedulerPage, appointment: Appointment, verb: str) -> str:
    return f"The appointment is {verb}.{page.untold([appointment.referral.patient])}"


def _done(page: SchedulerPage, appointment: Appointment, verb: str) -> Response:
    return page.redirect(
        f"/referrals/{appointment.referral_id}", changed_notice(page, appointment, verb)
    )
