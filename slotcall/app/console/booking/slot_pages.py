"""Adding and removing slots, and filling one free block."""

from datetime import timedelta

from fastapi import APIRouter, Response

from slotcall.app.console.booking.appointment_pages import confirmation, undoable
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.app.web.templating import calendar_url, counted
from slotcall.common.errors import validated
from slotcall.common.fields import Instant, Search
from slotcall.core.booking import appointments, slots, spans
from slotcall.core.booking.blocks import cut, free_blocks
from slotcall.core.booking.eligibility import Eligibility, barrier
from slotcall.core.booking.openings import OpeningBlock
from slotcall.core.booking.schemas import AppointmentIn, SpanIn
from slotcall.core.departments.models import Resource
from slotcall.core.hours import reserving
from slotcall.core.hours.schemas import ReleaseIn
from slotcall.core.patients.models import Patient
from slotcall.core.patients.search import matching
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.referrals import locked, waiting_list

router = APIRouter(prefix="/resources/{resource_id}")


@router.get("/slots")
def slots_form(page: SchedulerPage, resource_id: PathId) -> Response:
    with page.reading() as tx:
        resource = tx.get(Resource, resource_id)
        tomorrow = resource.department.today(tx.now) + timedelta(days=1)
        days = {"first_day": tomorrow, "last_day": tomorrow + timedelta(weeks=4, days=-1)}
        return page.render("booking/slots.html", resource=resource, **days)


@router.post("/slots")
@on_refusal_show(slots_form)
def change_slots(page: SchedulerPage, resource_id: PathId) -> Response:
    given = page.form.parse(spans.Hours)
    with page.writing() as tx:
        resource = tx.get(Resource, resource_id)
        if "reserve" in page.form.values:
            ahead = page.form.parse(ReleaseIn).release_days
            done, count = "reserved", reserving.reserve(tx, spans.spans_of(resource, given), ahead)
        elif "release" in page.form.values:
            done, count = "released", reserving.release(tx, spans.spans_of(resource, given))
        elif "remove" in page.form.values:
            done, count = "removed", spans.remove(tx, resource, given)
        else:
            done, count = "added", spans.add(tx, resource, given)
    notice = f"{counted(count, 'slot')} {done}."
    return page.redirect(calendar_url(resource.department, given.first_day), notice)


@router.get("/free")
def free_block(
    page: SchedulerPage,
    resource_id: PathId,
    start: Instant,
    end: Instant,
    q: Search = "",
    number: PageNumber = 1,
) -> Response:
    with page.reading() as tx:
        resource = tx.get(Resource, resource_id)
        department = resource.department
        blocks = free_blocks(tx, department.id, start, end)
        if not (own := [each for each in blocks if each.resource_id == resource_id]):
            return page.render("booking/taken.html", resource=resource, start=start)
        # Openings for several types of visit can begin at once.
        at_once = [each for each in own if each.start == own[0].start]
        block = max(at_once)
        size = (block.end - block.start) // department.slot
        fitting = Referral.minutes <= size * department.slot_minutes, ~Referral.on_hold
        waiting = tx.db.scalars(
            waiting_list(department.id).join(Patient).where(*fitting, matching(tx, q))
        )
        barred_for = barrier(tx, department.id)
        suited = [
            each
            for each in waiting
            if any(
                any(Eligibility(each, barred_for(each.visit_type_id, False), []).starts_in(time))
                for time in at_once
            )
        ]
        return page.render(
            "booking/free.html",
            resource=resource,
            block=block,
            starts=[each.start for each in cut(block, department.slot)],
            is_opening=isinstance(block, OpeningBlock),
            referrals=sheet_of(suited, number),
        )


@router.post("/free")
@on_refusal_show(free_block)
def fill_block(page: SchedulerPage, resource_id: PathId, start: Instant, end: Instant) -> Response:
    with page.writing() as tx:
        url = calendar_url(tx.get(Resource, resource_id).department, start)
        if "remove" in page.form.values:
            span = validated(SpanIn, resource_id=resource_id, start=start, end=end)
            return page.redirect(url, f"{counted(slots.remove(tx, span), 'slot')} removed.")
        details = page.form.parse(
            AppointmentIn, resource_id=resource_id, referral_id=page.form.text("referral_id")
        )
        with undoable(tx, [locked(tx, details.referral_id)]) as changed:
            appointments.book(tx, details)
    return confirmation(page, url, "booked for", changed)
