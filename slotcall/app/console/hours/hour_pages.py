from collections.abc import Sequence
from datetime import time, timedelta

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, SchedulerPage, StaffPage, on_refusal_show
from slotcall.app.web.templating import calendar_url
from slotcall.common.clock import from_local
from slotcall.common.fields import Id
from slotcall.core.departments import closed, visit_types
from slotcall.core.departments.models import Block, Department, Resource
from slotcall.core.departments.records import (
    chosen_or_first,
    departments,
    resource_names,
    to_choose_from,
)
from slotcall.core.hours import closures, weekly
from slotcall.core.hours.schemas import ClosureIn, HolidaysIn, TypedClosure, WeeklyHoursIn
from slotcall.core.referrals.models import Appointment, Referral
from slotcall.core.referrals.referrals import waiting_list
from slotcall.features.clinic_day.models import Clinic, ClinicDay
from slotcall.features.theatre.models import TheatreDay

router = APIRouter()

SHOWN_AHEAD = timedelta(days=2 * 366)


@router.get("/resources/{resource_id}/hours/edit")
def edit_weekly_hours(page: SchedulerPage, resource_id: PathId) -> Response:
    with page.reading() as tx:
        hours = weekly.of(tx, resource_id)
        rows = [dict(each) for each in hours.periods]
        usual = [{"weekday": day, "start": "09:00", "end": "17:00"} for day in range(5)]
        resource = tx.get(Resource, resource_id)
        kept_for = [each for period in hours.periods for each in period.visit_type_ids]
        return page.render(
            "hours/weekly.html",
            resource=resource,
            hours=hours,
            rows=rows or usual,
            visit_types=to_choose_from(visit_types.of(tx, resource.department_id), kept_for),
        )


@router.post("/resources/{resource_id}/hours/edit")
@on_refusal_show(edit_weekly_hours)
def put_weekly_hours(page: SchedulerPage, resource_id: PathId) -> Response:
    with page.writing() as tx:
        details = page.form.parse(WeeklyHoursIn, periods=page.form.rows("periods"))
        conflicts = weekly.put(tx, resource_id, details)
        url = calendar_url(tx.get(Resource, resource_id).department)
        return page.saved(url, "The weekly hours are saved.", conflicts)


@router.get("/closures")
def all_closures(page: ReaderPage, department: Id | None = None) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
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
            "hours/closures.html",
            department=shown,
            departments=departments(tx),
            closures=coming,
            names=resource_names(tx, shown),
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
def add_closure(page: SchedulerPage, department: Id) -> Response:
    typed = page.form.parse(TypedClosure)
    last = (typed.last_day or typed.first_day) + timedelta(days=typed.end in (None, time.min))
    try:
        with page.writing() as tx:
            zone = tx.get(Department, department).zone
            start = from_local(typed.first_day, typed.start or time.min, zone, field="start")
            end = from_local(last, typed.end or time.min, zone, field="end")
            _, cleared = closures.add(
                tx, page.form.parse(ClosureIn, department_id=department, start=start, end=end)
            )
    except closures.TimeIsBooked as booked:
        return _ask_first(page, booked)
    return page.saved(
        f"/closures?department={department}", "The time is closed.", cleared.conflicts
    )


@router.post("/closures/{closure_id}/remove")
def remove_closure(page: SchedulerPage, closure_id: PathId) -> Response:
    with page.writing() as tx:
        department = closures.remove(tx, closure_id)
    return page.redirect(f"/closures?department={department.id}", "The time is open again.")


@router.post("/departments/{department}/holidays")
@on_refusal_show(all_closures)
def set_holidays(page: AdminPage, department: PathId) -> Response:
    try:
        with page.writing() as tx:
            cleared = closures.set_holidays(tx, department, page.form.parse(HolidaysIn))
    except closures.TimeIsBooked as booked:
        return _ask_first(page, booked)
    return page.saved(
        f"/closures?department={department}", "The holidays are saved.", cleared.conflicts
    )


def _ask_first(page: StaffPage, booked: closures.TimeIsBooked) -> Response:
    affected = select(Appointment).where(Appointment.id.in_(booked.affected_ids))
    with page.reading() as tx:
        found = tx.db.scalars(affected.order_by(Appointment.start)).all()
        return page.render("hours/affected.html", affected=found)
