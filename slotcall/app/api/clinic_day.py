from typing import Annotated

from fastapi import APIRouter, Body, Path, Response
from sqlalchemy import select

from slotcall.app.api.jobs import Prefer, accepted
from slotcall.app.web.callers import PathId, Reader, Scheduler, TellingScheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.fields import Id
from slotcall.core.jobs.schemas import JobOut
from slotcall.engines.clinic_day import Explanation
from slotcall.features.clinic_day import clinics, days, listing, searches, weekly
from slotcall.features.clinic_day.models import Clinic, ClinicDay, Search, Template
from slotcall.features.clinic_day.schemas import (
    ClinicChange,
    ClinicDayIn,
    ClinicDayOut,
    ClinicIn,
    ClinicOut,
    ScheduleIn,
    SearchIn,
    SearchOut,
    TemplateOut,
    VisitChange,
    VisitIn,
    VisitOut,
)

router = APIRouter(tags=["Clinic days"])


@router.post("/clinics", status_code=201)
def add_clinic(caller: Scheduler, body: ClinicIn) -> ClinicOut:
    return caller.create(lambda tx: ClinicOut.model_validate(clinics.add(tx, body)))


@router.get("/clinics")
def list_clinics(caller: Reader, part: Part) -> Listing[ClinicOut]:
    with caller.reading() as tx:
        return part.of(tx, select(Clinic), ClinicOut)


@router.patch("/clinics/{clinic_id}")
def change_clinic(caller: TellingScheduler, clinic_id: PathId, body: ClinicChange) -> ClinicOut:
    with caller.writing() as tx:
        return ClinicOut.model_validate(clinics.change(tx, clinic_id, body))


@router.delete("/clinics/{clinic_id}", status_code=204)
def remove_clinic(caller: Scheduler, clinic_id: PathId) -> None:
    with caller.writing() as tx:
        clinics.remove(tx, clinic_id)


@router.post("/clinic-days", status_code=201)
def add_clinic_day(caller: Scheduler, body: ClinicDayIn) -> ClinicDayOut:
    return caller.create(lambda tx: ClinicDayOut.model_validate(days.add(tx, body)))


@router.get("/clinic-days")
def list_clinic_days(
    caller: Reader, part: Part, clinic_id: Id | None = None
) -> Listing[ClinicDayOut]:
    own = where_given(select(ClinicDay), (ClinicDay.clinic_id, clinic_id))
    with caller.reading() as tx:
        shown = part.of(tx, own, ClinicDayOut)
    if not listing.refresh(caller.service, [each.id for each in shown.items]):
        return shown
    with caller.reading() as tx:
        return part.of(tx, own, ClinicDayOut)


@router.get("/clinic-days/{day_id}")
def get_clinic_day(caller: Reader, day_id: PathId) -> ClinicDayOut:
    listing.refresh(caller.service, [day_id])
    with caller.reading() as tx:
        return ClinicDayOut.model_validate(tx.get(ClinicDay, day_id))


@router.delete("/clinic-days/{day_id}", status_code=204)
def remove_clinic_day(caller: TellingScheduler, day_id: PathId) -> None:
    """Appointments stay booked, unless the day made them. Whoever loses a time is told."""
    with caller.writing() as tx:
        days.remove(tx, day_id)


@router.post("/clinic-days/{day_id}/visits", status_code=201)
def add_clinic_visit(caller: TellingScheduler, day_id: PathId, body: VisitIn) -> VisitOut:
    return caller.create(lambda tx: VisitOut.model_validate(days.add_visit(tx, day_id, body)))


@router.patch("/clinic-visits/{visit_id}")
def change_clinic_visit(caller: TellingScheduler, visit_id: PathId, body: VisitChange) -> VisitOut:
    with caller.writing() as tx:
        return VisitOut.model_validate(days.change_visit(tx, visit_id, body))


@router.delete("/clinic-visits/{visit_id}", status_code=204)
def remove_clinic_visit(caller: TellingScheduler, visit_id: PathId) -> None:
    with caller.writing() as tx:
        days.remove_visit(tx, visit_id)


@router.post("/clinic-days/{day_id}/searches", status_code=202)
async def search_clinic_day(
    caller: Scheduler,
    day_id: PathId,
    response: Response,
    body: Annotated[SearchIn | None, Body()] = None,
    prefer: Prefer = "",
) -> JobOut:
    """The job's result is the front, with a `search_id`. It knows a patient by their visit's id."""
    details = body or SearchIn()
    return await accepted(
        caller, lambda tx: searches.start(tx, day_id, details).job, prefer, response
    )


@router.get("/clinic-days/{day_id}/searches")
def list_clinic_searches(caller: Reader, part: Part, day_id: PathId) -> Listing[SearchOut]:
    with caller.reading() as tx:
        return part.of(tx, searches.of_day(tx.get(ClinicDay, day_id).id), SearchOut)


@router.post("/clinic-searches/{search_id}/stop")
def stop_clinic_search(caller: Scheduler, search_id: PathId) -> SearchOut:
    """A running job then succeeds with its best front so far. A queued one is cancelled."""
    with caller.writing() as tx:
        return SearchOut.model_validate(searches.stop(tx, search_id))


@router.get("/clinic-searches/{search_id}/schedules/{number}")
def explain_clinic_schedule(
    caller: Reader, search_id: PathId, number: Annotated[int, Path(ge=0)]
) -> Explanation:
    """Each patient's wait, and each resource through the day. Schedule 0 is the baseline."""
    with caller.reading() as tx:
        return searches.explanation_of(tx.get(Search, search_id), number)


@router.post("/clinic-searches/{search_id}/adopt")
def adopt_clinic_schedule(
    caller: TellingScheduler, search_id: PathId, body: ScheduleIn
) -> ClinicDayOut:
    """Where the clinic has a department, this moves the appointments and holds the day's time."""
    with caller.writing() as tx:
        return ClinicDayOut.model_validate(searches.adopt(tx, search_id, body.schedule))


@router.post("/clinic-searches/{search_id}/template", status_code=201)
def adopt_clinic_template(caller: Scheduler, search_id: PathId, body: ScheduleIn) -> TemplateOut:
    """Offer this schedule's times on that weekday in every week. Nobody is moved."""
    return caller.create(
        lambda tx: TemplateOut.model_validate(weekly.adopt(tx, search_id, body.schedule))
    )


@router.get("/clinic-templates")
def list_clinic_templates(
    caller: Reader, part: Part, clinic_id: Id | None = None
) -> Listing[TemplateOut]:
    with caller.reading() as tx:
        return part.of(
            tx, where_given(select(Template), (Template.clinic_id, clinic_id)), TemplateOut
        )


@router.delete("/clinic-templates/{template_id}", status_code=204)
def remove_clinic_template(caller: Scheduler, template_id: PathId) -> None:
    """Its days that have patients keep their times."""
    with caller.writing() as tx:
        weekly.remove(tx, template_id)
