"""Closing time, finding new times for its patients, and opening it again."""

import re
from collections.abc import Sequence
from datetime import time, timedelta

from fastapi import APIRouter, Response
from pydantic import Field
from sqlalchemy import select

from slotcall.app.console.booking.appointment_pages import hold_messages
from slotcall.app.console.booking.picker import spot
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, SchedulerPage, StaffPage, on_refusal_show
from slotcall.app.web.templating import counted
from slotcall.common.clock import from_local
from slotcall.common.errors import Invalid, validated
from slotcall.common.fields import Day, Id, Input
from slotcall.core.booking.schemas import Spot
from slotcall.core.booking.times import TIME_TO_TRAVEL
from slotcall.core.departments import closed
from slotcall.core.departments.models import Block, Closure, Department
from slotcall.core.departments.records import (
    chosen_or_first,
    departments,
    resource_names,
)
from slotcall.core.hours import closures, reopening
from slotcall.core.hours.schemas import ClosureIn, HolidaysIn, TypedClosure
from slotcall.core.messages.outbox import Recall
from slotcall.core.referrals.models import Appointment, AppointmentStatus, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.features.calls import rebooking
from slotcall.features.clinic_day.models import Clinic, ClinicDay
from slotcall.features.theatre import surgeries
from slotcall.features.theatre.models import TheatreDay

router = APIRouter()

SHOWN_AHEAD, HOLIDAYS_SHOWN = timedelta(days=2 * 366), timedelta(days=366)


class _Ticked(Input):
    appointment_ids: list[Id] = Field([], max_length=10_000)


@router.get("/closures")
def all_closures(
    page: ReaderPage,
    department: Id | None = None,
    resource: Id | None = None,
    day: Day | None = None,
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        names = resource_names(tx, shown)
        coming = closed.during(tx, shown, tx.now, tx.now + SHOWN_AHEAD)
        theatre = select(TheatreDay).where(
            TheatreDay.department_id == shown.id, TheatreDay.end > tx.now
        )
        clinic = (
            select(ClinicDay)
            .join(Clinic)
            .where(Clinic.department_id == shown.id, ClinicDay.end > tx.now)
        )
        days: dict[str, Sequence[TheatreDay | ClinicDay]] = {
            "theatre": tx.db.scalars(theatre).all(),
            "clinics": tx.db.scalars(clinic).all(),
        }
        return page.render(
            "hours/breakdown.html" if resource in names else "hours/closures.html",
            department=shown,
            departments=departments(tx),
            closures=[each for each in coming if each.id or each.start < tx.now + HOLIDAYS_SHOWN],
            gap=closed.regional_gap(shown, tx.now),
            resource=resource,
            day=day,
            names=names,
            displaced=tx.db.scalars(
                waiting_list(shown.id).where(Referral.displaced_at.is_not(None))
            ).all(),
            clashes=[
                (f"/{section}/days/{day.id}", day)
                for section, found in days.items()
                for day in found
                if closed.first_on(coming, Block(0, day.start, day.end))
            ],
        )


@router.post("/closures")
@on_refusal_show(all_closures)
def add_closure(page: SchedulerPage, department: Id, resource: Id | None = None) -> Response:
    typed = page.form.parse(TypedClosure)
    last = (typed.last_day or typed.first_day) + timedelta(days=typed.end in (None, time.min))
    try:
        with page.writing() as tx:
            zone = tx.get(Department, department).zone
            start = from_local(typed.first_day, typed.start or time.min, zone, field="start")
            end = from_local(last, typed.end or time.min, zone, field="end")
            details = page.form.parse(ClosureIn, department_id=department, start=start, end=end)
            hold_messages(tx)
            _, cleared = closures.add(tx, details, _new_times(page))
    except closures.TimeIsBooked as booked:
        return _propose(page, booked)
    return _closed(page, department, "The time is closed.", cleared)


@router.post("/departments/{department}/holidays")
@on_refusal_show(all_closures)
def set_holidays(page: AdminPage, department: PathId) -> Response:
    details = page.form.parse(HolidaysIn)
    try:
        with page.writing() as tx:
            cleared = closures.set_holidays(tx, department, details, _new_times(page))
    except closures.TimeIsBooked as booked:
        return _propose(page, booked)
    return _closed(page, department, "The holidays are saved.", cleared)


@router.get("/closures/{closure_id}/remove")
def reopening_form(page: SchedulerPage, closure_id: PathId) -> Response:
    with page.reading() as tx:
        closure = tx.get(Closure, closure_id)
        department = tx.get(Department, closure.department_id)
        return page.render(
            "hours/reopen.html",
            closure=closure,
            department=department,
            names=resource_names(tx, department),
            soon=tx.now + TIME_TO_TRAVEL,
            visits=reopening.visits_of(tx, closure),
        )


@router.post("/closures/{closure_id}/remove")
@on_refusal_show(reopening_form)
def reopen(page: SchedulerPage, closure_id: PathId) -> Response:
    ticked = set(page.form.parse(_Ticked).appointment_ids)
    with page.writing() as tx:
        department, restored = reopening.reopen(tx, closure_id, ticked)
    notice = "The time is open again."
    if restored:
        notice += f" Restored: {counted(len(restored), 'visit')}."
        written_to = (each for each, recall in restored.items() if recall is not Recall.RECALLED)
        notice += page.untold(each.referral.patient for each in written_to)
        if here := sum(each.status is AppointmentStatus.ARRIVED for each in restored):
            notice += f" Checked in again, and sent no message: {counted(here, 'patient')}."
            notice += " Tell them yourself."
    return page.redirect(f"/closures?department={department.id}", notice)


def _new_times(page: StaffPage) -> closures.NewTimes | None:
    """None for a form that asks outright for all to be displaced."""
    named = (re.fullmatch(r"to\.([0-9]{1,18})", name) for name in page.form.values)
    chosen = {int(each[1]): _new_time(page.form.text(each[0])) for each in named if each}
    return None if "displace" in page.form.values and not chosen else chosen


def _new_time(value: str) -> closures.NewTime:
    if value == closures.GOES_ON:
        return closures.GOES_ON
    return validated(Spot, **spot(value)) if value else None


def _propose(page: StaffPage, booked: closures.TimeIsBooked) -> Response:
    affected = select(Appointment).where(Appointment.id.in_(booked.affected_ids))
    if "displace" in page.form.values:
        newly = Invalid(
            "Nothing has changed yet: someone else has been booked then. Check the list."
        )
        page.form.faults = (booked.refusal or newly).faults
    with page.reading() as tx:
        found = tx.db.scalars(affected.order_by(Appointment.start, Appointment.id)).all()
        department = found[0].referral.department
        proposals, left_for = rebooking.propose(tx, found, booked.spans)
        return page.render(
            "hours/rebook.html",
            department=department,
            names=resource_names(tx, department),
            spans=booked.spans,
            surgeries={each: surgeries.ahead(tx, each.referral.patient_id) for each in found},
            proposals=proposals,
            left_for=left_for,
        )


def _closed(
    page: StaffPage, department_id: int, notice: str, cleared: closures.Cleared
) -> Response:
    if cleared.moved:
        notice += f" Moved: {counted(len(cleared.moved), 'visit')}."
    if cleared.displaced:
        notice += f" Cancelled, and first in line: {counted(len(cleared.displaced), 'visit')}."
    if changed := [*cleared.moved, *cleared.displaced]:
        notice += page.untold(each.referral.patient for each in changed)
    return page.saved(f"/closures?department={department_id}", notice, cleared.conflicts)
