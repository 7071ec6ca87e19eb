"""The week calendar."""

from datetime import timedelta

from fastapi import APIRouter, Response

from slotcall.booking.week import lay_out
from slotcall.calls import queries
from slotcall.departments.records import chosen_or_first, departments, resources_of
from slotcall.fields import Day, Id
from slotcall.web.page import ReaderPage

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
        resources = resources_of(tx, shown)
        lanes = [each for each in resources if each.id == resource] or resources
        week = lay_out(tx, shown, lanes, monday)
        appointments = [entry.appointment for entry in week.entries if entry.appointment]
        return page.render(
            "booking/calendar.html",
            department=shown,
            departments=departments(tx),
            resources=resources,
            lanes=lanes,
            week=week,
            today=today,
            previous_week=monday - timedelta(weeks=1),
            next_week=monday + timedelta(weeks=1),
            placed_by_call=queries.outcomes_that_placed(tx, appointments),
            call=queries.under_way(tx, shown.id),
        )
