"""Theatre days, their rooms and their plans."""

from datetime import timedelta

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.console.theatre.board_pages import home_of
from slotcall.app.web.callers import PathId
from slotcall.app.web.page import OperatorPage, ReaderPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.errors import validated
from slotcall.core.departments.records import chosen_or_first
from slotcall.core.departments.schemas import zone_names
from slotcall.core.hours.shifts import TypedShift
from slotcall.core.jobs.waiting import wait_briefly
from slotcall.features.theatre import days, planning, surgeries
from slotcall.features.theatre.models import Room, TheatreDay
from slotcall.features.theatre.schemas import (
    DayChange,
    DayIn,
    DaySettings,
    PlanIn,
    RoomChange,
    RoomIn,
    TypedRooms,
    TypedTimes,
    TypedZone,
)

router = APIRouter(prefix="/theatre")

_LATEST_FIRST = select(TheatreDay).order_by(TheatreDay.start.desc(), TheatreDay.id.desc())


@router.get("")
def theatre_days(page: ReaderPage, number: PageNumber = 1) -> Response:
    with page.reading() as tx:
        listed = sheet(tx, _LATEST_FIRST, number)
        displaced = surgeries.with_days(tx, tx.db.scalars(surgeries.displaced()).all())
        return page.render("theatre/list.html", days=listed, displaced=displaced)


@router.get("/days/new")
def new_theatre_day(page: OperatorPage) -> Response:
    """Most days are like the last one."""
    with page.reading() as tx:
        like = tx.db.scalar(_LATEST_FIRST.limit(1))
        placed = like or chosen_or_first(tx, None)
        return page.render(
            "theatre/edit_day.html",
            day=None,
            like=like,
            settings=like or DaySettings(),
            timezone=placed.timezone if placed else "",
            date=max(tx.now.date(), like.date if like else tx.now.date()) + timedelta(days=1),
            zones=zone_names(),
        )


@router.post("/days/new")
@on_refusal_show(new_theatre_day)
def add_theatre_day(page: OperatorPage) -> Response:
    rooms = validated(TypedRooms, rooms=page.form.text("rooms")).rooms
    session = page.form.parse(TypedShift).instants(page.form.parse(TypedZone).timezone)
    details = page.form.parse(DayIn, rooms=rooms, **session)
    with page.writing() as tx:
        return page.redirect(f"/theatre/days/{days.add(tx, details).id}", "The day is added.")


@router.get("/days/{day_id}")
def one_theatre_day(page: ReaderPage, day_id: PathId) -> Response:
    with page.reading() as tx:
        day = tx.get(TheatreDay, day_id)
        return page.render("theatre/day.html", day=day, plan=day.plan and planning.plan_of(day))


@router.get("/days/{day_id}/edit")
def edit_theatre_day(page: OperatorPage, day_id: PathId) -> Response:
    with page.reading() as tx:
        day = tx.get(TheatreDay, day_id)
        return page.render("theatre/edit_day.html", day=day, like=day, settings=day)


@router.post("/days/{day_id}/edit")
@on_refusal_show(edit_theatre_day)
def change_theatre_day(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        day = tx.get(TheatreDay, day_id)
        session = page.form.parse(TypedShift, date=day.date).instants(day.timezone)
        edited = page.form.changes(DayChange, **session)
        if page.form.edited("start"):  # It decides whether the end is on the next day.
            edited = edited.model_copy(update=session)
        days.change(tx, day_id, edited)
    return page.redirect(f"/theatre/days/{day_id}", "The day is saved.")


@router.post("/days/{day_id}/remove")
@on_refusal_show(edit_theatre_day)
def remove_theatre_day(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        days.remove(tx, day_id)
    return page.redirect("/theatre", "The day is removed.")


@router.post("/days/{day_id}/rooms")
@on_refusal_show(one_theatre_day)
def add_theatre_room(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        days.add_room(tx, day_id, page.form.parse(RoomIn).name)
    return page.redirect(f"/theatre/days/{day_id}", "The room is added.")


@router.get("/rooms/{room_id}/edit")
def edit_theatre_room(page: OperatorPage, room_id: PathId) -> Response:
    with page.reading() as tx:
        room = tx.get(Room, room_id)
        return page.render("theatre/edit_room.html", room=room, day=tx.get(TheatreDay, room.day_id))


@router.post("/rooms/{room_id}/edit")
@on_refusal_show(edit_theatre_room)
def change_theatre_room(page: OperatorPage, room_id: PathId) -> Response:
    with page.writing() as tx:
        day = tx.get(TheatreDay, tx.get(Room, room_id).day_id)
        if "now" in page.form.values:
            days.change_room(tx, room_id, RoomChange(closes_at=tx.now))
        elif page.form.edited("closes_at"):
            typed = page.form.parse(TypedTimes).closes_at
            at = day.nearest(typed, max(day.middle, tx.now), "closes_at")
            days.change_room(tx, room_id, RoomChange(closes_at=at))
    return page.redirect(home_of(day), "The room is saved.")


@router.post("/days/{day_id}/plan")
@on_refusal_show(one_theatre_day)
def plan_theatre_day(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        job = planning.start(tx, day_id, page.form.parse(PlanIn))
    wait_briefly(page.service, job.id)
    return page.redirect(f"/theatre/days/{day_id}")


@router.post("/days/{day_id}/publish")
@on_refusal_show(one_theatre_day)
def publish_theatre_plan(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        day = planning.publish(tx, day_id, page.form.text("seen"))
    untold = sum(not each.email for each in {surgery.surgeon for surgery in day.having("waiting")})
    phone = f" {untold} of them have no email, so tell those yourself." if untold else ""
    return page.redirect(f"/theatre/days/{day_id}", f"The surgeons are told their times.{phone}")
