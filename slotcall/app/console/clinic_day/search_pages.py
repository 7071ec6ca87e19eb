"""A search's front: pick a schedule, compare staffing, and adopt."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage, on_refusal_show
from slotcall.features.clinic_day import listing, searches, weekly
from slotcall.features.clinic_day.models import ClinicDay, Search
from slotcall.features.clinic_day.schemas import ScheduleIn, SearchIn, WhatIf
from slotcall.features.clinic_day.seats import Seating

router = APIRouter(prefix="/clinics/searches/{search_id}")


@router.get("")
def front(
    page: ReaderPage, search_id: PathId, pick: Annotated[int | None, Query(ge=0)] = None
) -> Response:
    with page.reading() as tx:
        day_id = tx.get(Search, search_id).day_id
    listing.refresh(page.service, [day_id])
    with page.reading() as tx:
        search = tx.get(Search, search_id)
        day = tx.get(ClinicDay, search.day_id)
        if search.job.result is None:
            return page.render("clinic_day/searching.html", day=day, search=search)
        result = searches.result_of(search)
        number = (search.adopted or result.suggested + 1) if pick is None else pick
        explanation, seating = searches.explanation_of(search, number), Seating(tx, day)
        is_current = searches.is_current(day, seating, search)
        times = searches.times_of(day, seating, search, number) if number and is_current else []
        return page.render(
            "clinic_day/front.html",
            seating=seating,
            times=times,
            no_template=weekly.obstacle(seating, [seat for seat, _ in times]),
            day=day,
            search=search,
            result=result,
            number=number,
            explanation=explanation,
            others=[(each, searches.result_of(each)) for each in searches.comparable(tx, search)],
            is_current=is_current,
            patients={str(visit.id): visit for visit in day.visits},
        )


@router.post("/stop")
def stop_search(page: SchedulerPage, search_id: PathId) -> Response:
    with page.writing() as tx:
        searches.stop(tx, search_id)
    return page.redirect(f"/clinics/searches/{search_id}")


@router.post("/what-if")
@on_refusal_show(front)
def what_if(page: SchedulerPage, search_id: PathId) -> Response:
    asked = page.form.parse(WhatIf)
    with page.writing() as tx:
        base = tx.get(Search, search_id)
        extra = base.extra_servers.get(asked.resource, 0) + asked.change
        servers = base.extra_servers | {asked.resource: extra}
        details = SearchIn(**base.job.arguments["options"], extra_servers=servers, spare=base.spare)
        search = searches.start(tx, base.day_id, details)
    return page.redirect(f"/clinics/searches/{search.id}")


@router.post("/adopt")
@on_refusal_show(front)
def adopt_schedule(page: SchedulerPage, search_id: PathId) -> Response:
    with page.writing() as tx:
        day = searches.adopt(tx, search_id, page.form.parse(ScheduleIn).schedule)
    untold = page.untold(visit.patient for visit in day.visits)
    return page.redirect(f"/clinics/days/{day.id}", f"The times are saved.{untold}")


@router.post("/template")
@on_refusal_show(front)
def adopt_template(page: SchedulerPage, search_id: PathId) -> Response:
    with page.writing() as tx:
        template = weekly.adopt(tx, search_id, page.form.parse(ScheduleIn).schedule)
    notice = "The weekly template is saved. Patients are now booked into its times."
    return page.redirect(f"/clinics/{template.clinic_id}", notice)
