from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.app.web.templating import calendar_url
from slotcall.core.departments import visit_types
from slotcall.core.departments.models import Resource
from slotcall.core.departments.records import (
    to_choose_from,
)
from slotcall.core.hours import weekly
from slotcall.core.hours.schemas import WeeklyHoursIn

router = APIRouter()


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
