"""The week calendar."""

from datetime import timedelta

from fastapi import APIRouter, Response

from slotcall.app.web.page import ReaderPage
from slotcall.common.clock import start_of_day
from slotcall.common.fields import Day, Id
from slotcall.core.booking import conflicts
from slotcall.core.booking.week import lay_out
from slotcall.core.departments import closed, visit_types
from slotcall.core.departments.records import (
    chosen_or_first,
    departments,
    resources_of,
    to_choose_from,
)
from slotcall.features.calls import queries

router = APIRouter()


@router.get("/calendar")
def calendar(
    page: ReaderPage,
    department: Id | None = None,
    resource: Id | None = None,
    day: Day | None = None,
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        today = shown.today(tx.now)
        monday = (day or today) - timedelta(days=(day or today).weekday())
        following = monday + timedelta(weeks=1)
        resources = resources_of(tx, shown)
        chosen = [each for each in resources if each.id == resource]
        week = lay_out(tx, shown, chosen or resources, monday)
        in_this_week = {resource_id for _, resource_id in week.lanes}
        lanes = chosen or to_choose_from(resources, in_this_week)
        appointments = [entry.appointment for entry in week.entries if entry.appointment]
        return page.render(
            "booking/calendar.html",
            department=shown,
            departments=departments(tx),
            resources=resources,
            lanes=lanes,
            is_whole=not chosen,
            visit_types=visit_types.of(tx, shown.id),
            conflicts=tx.count(conflicts.listed(tx, shown.id)),
            week=week,
            closures=closed.during(
                tx, shown, *(start_of_day(day, shown.zone) for day in (monday, following))
            ),
            today=today,
            previous_week=monday - timedelta(weeks=1),
            next_week=following,
            placed_by_call=queries.outcomes_that_placed(tx, appointments),
            call=queries.under_way(tx, shown.id),
        )
