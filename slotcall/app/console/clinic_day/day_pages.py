"""A clinic day, and its list of patients."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.forms import Form
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.common.errors import validated
from slotcall.core.hours.shifts import TypedShift
from slotcall.core.patients import records
from slotcall.features.clinic_day import days, searches
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Visit
from slotcall.features.clinic_day.schemas import (
    ClinicDayIn,
    SearchIn,
    TypedTimes,
    VisitChange,
    VisitIn,
)

router = APIRouter(prefix="/clinics")

LATEST_SEARCHES = 10


@router.get("/{clinic_id}/days/new")
def new_clinic_day(page: SchedulerPage, clinic_id: PathId) -> Response:
    with page.reading() as tx:
        clinic, date = tx.get(Clinic, clinic_id), tx.now.date() + timedelta(weeks=1)
        return page.render("clinic_day/new_day.html", clinic=clinic, date=date)


@router.post("/{clinic_id}/days/new")
@on_refusal_show(new_clinic_day)
def add_clinic_day(page: SchedulerPage, clinic_id: PathId) -> Response:
    with page.writing() as tx:
        hours = page.form.parse(TypedShift).instants(tx.get(Clinic, clinic_id).timezone)
        day = days.add(tx, validated(ClinicDayIn, clinic_id=clinic_id, **hours))
    return page.redirect(f"/clinics/days/{day.id}", "The day is added. List its patients next.")


@router.get("/days/{day_id}")
def one_clinic_day(page: ReaderPage, day_id: PathId, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        day = tx.get(ClinicDay, day_id)
        return page.render(
            "clinic_day/day.html",
            day=day,
            visits=sheet_of(day.by_arrival, number),
            searches=tx.db.scalars(searches.of_day(day_id).limit(LATEST_SEARCHES)).all(),
        )


@router.get("/days/{day_id}/print")
def printable_list(page: ReaderPage, day_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("clinic_day/print.html", day=tx.get(ClinicDay, day_id))


@router.post("/days/{day_id}/remove")
def remove_clinic_day(page: SchedulerPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        days.remove(tx, day_id)
    return page.redirect("/clinics", "The day is removed.")


@router.post("/days/{day_id}/visits")
@on_refusal_show(one_clinic_day)
def add_clinic_visit(page: SchedulerPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        patient = records.named(tx, page.form.text("patient"))
        times = _times(page.form, tx.get(ClinicDay, day_id))
        days.add_visit(tx, day_id, page.form.parse(VisitIn, patient_id=patient.id, **times))
    return page.redirect(f"/clinics/days/{day_id}", "The patient is on the list.")


@router.post("/days/{day_id}/search")
@on_refusal_show(one_clinic_day)
def search_clinic_day(page: SchedulerPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        search = searches.start(tx, day_id, page.form.parse(SearchIn))
    return page.redirect(f"/clinics/searches/{search.id}")


@router.get("/visits/{visit_id}/edit")
def edit_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.reading() as tx:
        visit = tx.get(Visit, visit_id)
        return page.render(
            "clinic_day/visit.html", visit=visit, day=tx.get(ClinicDay, visit.day_id)
        )


@router.post("/visits/{visit_id}/edit")
@on_refusal_show(edit_clinic_visit)
def change_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.writing() as tx:
        day = tx.get(ClinicDay, tx.get(Visit, visit_id).day_id)
        days.change_visit(tx, visit_id, page.form.changes(VisitChange, **_times(page.form, day)))
    return page.redirect(f"/clinics/days/{day.id}", "The visit is saved.")


@router.post("/visits/{visit_id}/remove")
def remove_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.writing() as tx:
        day = days.remove_visit(tx, visit_id)
    return page.redirect(f"/clinics/days/{day.id}", "The patient is off the list.")


def _times(form: Form, day: ClinicDay) -> dict[str, datetime | None]:
    return {name: day.nearest(at, day.middle, name) for name, at in form.parse(TypedTimes)}
