"""The day, as the front desk runs it."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import ReaderPage, SchedulerPage
from slotcall.common.clock import start_of_day
from slotcall.common.errors import validated
from slotcall.common.fields import Day, Id
from slotcall.core.booking import day as one_day
from slotcall.core.booking import referral_changes, together
from slotcall.core.booking.timetable import DAY
from slotcall.core.departments import closed
from slotcall.core.departments.models import VisitType
from slotcall.core.departments.records import chosen_or_first, departments
from slotcall.core.referrals import availability
from slotcall.core.referrals.models import Appointment, AppointmentStatus
from slotcall.core.referrals.schemas import ReferralChange
from slotcall.features.theatre import surgeries

router = APIRouter()


@router.get("/day")
def day_view(
    page: ReaderPage, department: Id | None = None, day: Day | None = None, moving: Id | None = None
) -> Response:
    with page.reading() as tx:
        shown = chosen_or_first(tx, department)
        if shown is None:
            return page.redirect("/departments")
        today = shown.today(tx.now)
        day = day or today
        lifted = tx.get(Appointment, moving) if moving and page.may("schedule") else None
        if lifted and (lifted.status, lifted.resource.department) != (
            AppointmentStatus.BOOKED,
            shown,
        ):
            lifted = None
        lanes = one_day.lanes(tx, shown, day, lifted)
        free = (
            t.start for lane in lanes for row in lane.rows if isinstance(row, list) for t in row
        )
        return page.render(
            "booking/day.html",
            department=shown,
            departments=departments(tx),
            day=day,
            today=today,
            next_open=one_day.next_open(tx, shown, today),
            lanes=lanes,
            breaking=together.breaking(tx, lifted.referral, free) if lifted else {},
            visit_types=tx.db.scalars(select(VisitType).filter_by(department_id=shown.id)).all(),
            moving=lifted,
            surgeries=surgeries.ahead(tx, lifted.referral.patient_id) if lifted else [],
            keeps_times=lifted and availability.keeps_times(tx, lifted.referral),
            closures=closed.during(
                tx, shown, *(start_of_day(each, shown.zone) for each in (day, day + DAY))
            ),
        )


@router.post("/referrals/{referral_id}/note")
def save_note(page: SchedulerPage, referral_id: PathId) -> Response:
    details = validated(ReferralChange, note=page.form.text("note").strip() or None)
    with page.writing() as tx:
        referral_changes.change(tx, referral_id, details)
    return page.redirect(f"/referrals/{referral_id}", "The note is saved.")
