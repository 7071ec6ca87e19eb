"""A clinic day, and its list of patients."""

from datetime import datetime, timedelta

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.forms import Form
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.common.errors import Invalid, validated
from slotcall.core.booking import openings, plans
from slotcall.core.departments.models import Resource
from slotcall.core.hours.shifts import TypedShift
from slotcall.core.patients.search import named
from slotcall.features.clinic_day import days, listing, searches
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Visit
from slotcall.features.clinic_day.schemas import (
    ClinicDayIn,
    SearchIn,
    TypedTimes,
    VisitChange,
    VisitIn,
)
from slotcall.features.clinic_day.seats import Seating

router = APIRouter(prefix="/clinics")

LATEST_SEARCHES, MOST_AT_ONCE = 10, 200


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
    then = "Its patients are from the calendar." if day.visits else "List its patients next."
    return page.redirect(f"/clinics/days/{day.id}", f"The day is added. {then}")


@router.get("/days/{day_id}")
def one_clinic_day(page: ReaderPage, day_id: PathId, number: PageNumber = 1) -> Response:
    listing.refresh(page.service, [day_id])
    with page.reading() as tx:
        day = tx.get(ClinicDay, day_id)
        planned = plans.time_of(tx, day.id)
        free = openings.free(tx, day.clinic.department_id or 0, max(day.start, tx.now), day.end)
        return page.render(
            "clinic_day/day.html",
            day=day,
            seating=Seating(tx, day),
            planned=[tx.get(Resource, each.resource_id) for each in planned],
            free=sorted((o for o in free if any(map(o.overlaps, planned))), key=lambda o: o.start),
            visits=sheet_of(day.by_arrival, number),
            searches=tx.db.scalars(searches.of_day(day_id).limit(LATEST_SEARCHES)).all(),
        )


@router.get("/days/{day_id}/print")
def printable_list(page: ReaderPage, day_id: PathId) -> Response:
    listing.refresh(page.service, [day_id])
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
    lines = [each for each in page.form.text("patient").splitlines() if each.strip()]
    if len(lines) > MOST_AT_ONCE:
        raise Invalid(f"Add at most {MOST_AT_ONCE} patients at once.", field="patient")
    with page.writing() as tx:
        ids = list(dict.fromkeys(named(tx, each).id for each in lines or [""]))
        day = days.locked(tx, day_id, ids)
        times = _times(page.form, day)
        added = [
            days.add_visit(tx, day_id, page.form.parse(VisitIn, patient_id=each, **times))
            for each in ids
        ]
        crowding = _crowding(day, times["arrives_at"])
    notice = "The patient is on the list." if len(ids) == 1 else f"{len(ids)} patients are added."
    if times["arrives_at"] and any(each.arrives_at != times["arrives_at"] for each in added):
        notice += " Anyone who was booked already keeps the time of their appointment."
    return page.redirect(f"/clinics/days/{day_id}", notice + crowding)


@router.post("/days/{day_id}/search")
@on_refusal_show(one_clinic_day)
def search_clinic_day(page: SchedulerPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        asked = zip(page.form.texts("spare_pathway"), page.form.texts("spare"), strict=False)
        spare = {pathway: count for pathway, count in asked if count.strip()}
        search = searches.start(tx, day_id, page.form.parse(SearchIn, spare=spare))
    return page.redirect(f"/clinics/searches/{search.id}")


@router.get("/visits/{visit_id}/edit")
def edit_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.reading() as tx:
        visit = tx.get(Visit, visit_id)
        day = tx.get(ClinicDay, visit.day_id)
        cancels = days.removal_cancels(tx, day, visit)
        return page.render("clinic_day/visit.html", visit=visit, day=day, cancels=cancels)


@router.post("/visits/{visit_id}/edit")
@on_refusal_show(edit_clinic_visit)
def change_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.writing() as tx:
        day = tx.get(ClinicDay, tx.get(Visit, visit_id).day_id)
        changes = page.form.changes(VisitChange, **_times(page.form, day))
        days.change_visit(tx, visit_id, changes)
        crowding = _crowding(day, changes.arrives_at)
    return page.redirect(f"/clinics/days/{day.id}", f"The visit is saved.{crowding}")


@router.post("/visits/{visit_id}/remove")
def remove_clinic_visit(page: SchedulerPage, visit_id: PathId) -> Response:
    with page.writing() as tx:
        day = days.remove_visit(tx, visit_id)
    return page.redirect(f"/clinics/days/{day.id}", "The patient is off the list.")


def _crowding(day: ClinicDay, typed: datetime | None) -> str:
    count = sum(each.arrives_at == typed for each in day.visits)
    return f" Take care: {count} patients are now due at that time." if typed and count > 1 else ""


def _times(form: Form, day: ClinicDay) -> dict[str, datetime | None]:
    return {name: day.nearest(at, day.middle, name) for name, at in form.parse(TypedTimes)}
