"""Booking, moving and cancelling one patient's appointment."""

from datetime import date, datetime

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.common.clock import start_of_day
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Day
from slotcall.core.booking import appointments
from slotcall.core.booking.blocks import free_blocks, merge, starts_in
from slotcall.core.booking.placing import other_appointments
from slotcall.core.booking.schemas import AppointmentIn, AttendanceIn, CancellationIn, PlaceIn
from slotcall.core.departments.records import resources_of
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.store.service import Transaction

router = APIRouter()

DAYS_SHOWN = 5


@router.get("/referrals/{referral_id}/book")
def booking_form(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        return _time_picker(page, tx, tx.get(Referral, referral_id), None, day)


@router.post("/referrals/{referral_id}/book")
@on_refusal_show(booking_form)
def book(page: SchedulerPage, referral_id: PathId, day: Day | None = None) -> Response:
    details = AppointmentIn(referral_id=referral_id, **dict(_picked(page)))
    with page.writing() as tx:
        appointment = appointments.book(tx, details)
    return _done(page, appointment, "booked")


@router.get("/appointments/{appointment_id}/move")
def moving_form(page: SchedulerPage, appointment_id: PathId, day: Day | None = None) -> Response:
    with page.reading() as tx:
        appointment = tx.get(Appointment, appointment_id)
        return _time_picker(page, tx, appointment.referral, appointment, day)


@router.post("/appointments/{appointment_id}/move")
@on_refusal_show(moving_form)
def move(page: SchedulerPage, appointment_id: PathId, day: Day | None = None) -> Response:
    with page.writing() as tx:
        appointments.require_as_seen(tx, appointment_id, page.form.text("sequence"))
        appointment = appointments.move(tx, appointment_id, _picked(page))
    return _done(page, appointment, "moved")


@router.get("/appointments/{appointment_id}/cancel")
def cancelling_form(page: SchedulerPage, appointment_id: PathId) -> Response:
    with page.reading() as tx:
        appointment = tx.get(Appointment, appointment_id)
        rest = appointments.rest_of_combination(tx, appointment)
        return page.render("booking/cancel.html", appointment=appointment, rest=rest)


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


def _picked(page: SchedulerPage) -> PlaceIn:
    resource_id, _, start = page.form.text("start").partition("/")
    if not start:
        raise Invalid("Choose a time.", field="start")
    return validated(PlaceIn, resource_id=resource_id, start=start)


def _time_picker(
    page: SchedulerPage,
    tx: Transaction,
    referral: Referral,
    moving: Appointment | None,
    first_day: date | None,
) -> Response:
    department = referral.department
    since = max(tx.now, start_of_day(first_day, department.zone)) if first_day else tx.now
    blocks = free_blocks(tx, department.id, since, referral.latest_end(tx.now), referral)
    if moving and moving.stands and moving.start >= since:
        # A move may reuse part of the appointment's own time.
        blocks = merge([*blocks, moving.block])
    busy = other_appointments(tx, [referral])[referral.id]
    starts: dict[date, dict[int, list[datetime]]] = {}
    for block in blocks:
        for start in starts_in(block, referral.department.slot, referral.length, busy):
            if not moving or (block.resource_id, start) != (moving.resource_id, moving.start):
                on_day = starts.setdefault(start.astimezone(department.zone).date(), {})
                on_day.setdefault(block.resource_id, []).append(start)
    days = sorted(starts)
    return page.render(
        "booking/pick_time.html",
        referral=referral,
        moving=moving,
        rest=appointments.rest_of_combination(tx, moving) if moving else [],
        resources=resources_of(tx, department),
        starts={day: starts[day] for day in days[:DAYS_SHOWN]},
        first_day=since.astimezone(department.zone).date(),
        later_day=days[DAYS_SHOWN] if len(days) > DAYS_SHOWN else None,
    )
