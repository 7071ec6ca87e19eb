"""Add, change, move, cancel and correct one surgery."""

from datetime import datetime

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.console.theatre import lanes
from slotcall.app.console.theatre.board_pages import home_of
from slotcall.app.web.callers import PathId
from slotcall.app.web.forms import Form
from slotcall.app.web.page import OperatorPage, on_refusal_show
from slotcall.common.clock import long_date
from slotcall.common.errors import Invalid, validated
from slotcall.core.departments import surgeons
from slotcall.core.departments.records import to_choose_from
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientIn
from slotcall.core.patients.search import named
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import desk, durations, surgeries
from slotcall.features.theatre.models import PastCase, Surgery, TheatreDay
from slotcall.features.theatre.schemas import (
    Correction,
    MoveIn,
    SendIn,
    SurgeryChange,
    SurgeryIn,
    TypedTimes,
)

router = APIRouter(prefix="/theatre")

_LENGTH = {"mean_minutes", "sd_minutes"}

SUGGESTED_PROCEDURES, DAYS_TO_MOVE_TO = 500, 60


@router.get("/days/{day_id}/surgeries/new")
def new_surgery(page: OperatorPage, day_id: PathId, emergency: bool = False) -> Response:
    with page.reading() as tx:
        return _form(page, tx, tx.get(TheatreDay, day_id), None, emergency)


@router.post("/days/{day_id}/surgeries/new")
@on_refusal_show(new_surgery)
def add_surgery(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        times = _times(tx.get(TheatreDay, day_id), page.form)
        details = page.form.parse(SurgeryIn, patient_id=_patient(tx, page.form).id, **times)
        surgeries.add(tx, day_id, details)
        return page.redirect(home_of(tx.get(TheatreDay, day_id)), "The surgery is added.")


@router.get("/surgeries/{surgery_id}/edit")
def edit_surgery(page: OperatorPage, surgery_id: PathId) -> Response:
    with page.reading() as tx:
        surgery = tx.get(Surgery, surgery_id)
        day = tx.get(TheatreDay, surgery.day_id)
        if surgery.started_at:
            return page.render("theatre/correct.html", day=day, surgery=surgery)
        return _form(page, tx, day, surgery, surgery.emergency)


@router.post("/surgeries/{surgery_id}/edit")
@on_refusal_show(edit_surgery)
def change_surgery(page: OperatorPage, surgery_id: PathId) -> Response:
    with page.writing() as tx:
        day = tx.get(TheatreDay, tx.get(Surgery, surgery_id).day_id)
        late, times = page.form.parse(TypedTimes).surgeon_ready_at, _times(day, page.form)
        times["surgeon_ready_at"] = day.nearest(late, max(day.middle, tx.now), "surgeon_ready_at")
        edited = page.form.changes(SurgeryChange, **times)
        if edited.model_fields_set & _LENGTH:  # A mean alone would reset the deviation.
            typed = page.form.parse(SurgeryChange, **times)
            edited = edited.model_copy(update=typed.model_dump(include=_LENGTH))
        surgeries.change(tx, surgery_id, edited)
    return page.redirect(home_of(day), "The surgery is saved.")


@router.get("/surgeries/{surgery_id}/move")
def moving_form(page: OperatorPage, surgery_id: PathId) -> Response:
    with page.reading() as tx:
        surgery = tx.get(Surgery, surgery_id)
        coming = select(TheatreDay).where(TheatreDay.end > tx.now)
        coming = coming if surgery.displaced else coming.where(TheatreDay.id != surgery.day_id)
        others = tx.db.scalars(coming.order_by(TheatreDay.start).limit(DAYS_TO_MOVE_TO)).all()
        plans = {each.id: lanes.plan_in_force(each) for each in others}
        return page.render(
            "theatre/move.html",
            surgery=surgery,
            day=tx.get(TheatreDay, surgery.day_id),
            others=others,
            spare_minutes={
                day_id: own.spare_minutes
                for day_id, plan in plans.items()
                for own in (plan.lists if plan else [])
                if own.surgeon_id == surgery.surgeon_id
            },
        )


@router.post("/surgeries/{surgery_id}/move")
@on_refusal_show(moving_form)
def move_surgery(page: OperatorPage, surgery_id: PathId) -> Response:
    if not (chosen := page.form.text("day_id")):
        raise Invalid("Choose a day.", field="day_id")
    day_id = validated(MoveIn, day_id=None if chosen == "none" else chosen).day_id
    with page.writing() as tx:
        day = tx.get(TheatreDay, tx.get(Surgery, surgery_id).day_id)
        surgeries.move(tx, surgery_id, day_id)
        notice = "The surgery is on the list of those that need a new date."
        if day_id:
            date = long_date(tx.get(TheatreDay, day_id).date)
            notice = f"The surgery is moved to {date}. Plan that day to give it a time."
    return page.redirect(home_of(day), notice)


@router.post("/surgeries/{surgery_id}/cancel")
@on_refusal_show(edit_surgery)
def cancel_surgery(page: OperatorPage, surgery_id: PathId) -> Response:
    with page.writing() as tx:
        was_displaced = tx.get(Surgery, surgery_id).displaced
        day = tx.get(TheatreDay, surgeries.cancel(tx, surgery_id).day_id)
    if was_displaced:
        return page.redirect("/theatre", "The surgery is off the list of those to find a date for.")
    return page.redirect(home_of(day), "The surgery is cancelled.")


@router.post("/surgeries/{surgery_id}/correct")
@on_refusal_show(edit_surgery)
def correct_surgery(page: OperatorPage, surgery_id: PathId) -> Response:
    with page.writing() as tx:
        surgery = tx.get(Surgery, surgery_id)
        day = tx.get(TheatreDay, surgery.day_id)
        edited = page.form.changes(TypedTimes).model_dump(exclude_none=True)
        times = {
            name: day.nearest(at, getattr(surgery, name, None) or tx.now, name)
            for name, at in edited.items()
        }
        room_id = page.form.parse(SendIn).room_id
        desk.correct(tx, surgery_id, validated(Correction, room_id=room_id, **times))
    return page.redirect(home_of(day), "The times are corrected.")


def _times(day: TheatreDay, form: Form) -> dict[str, datetime | None]:
    typed, names = form.parse(TypedTimes), ("fixed_at", "listed_at")
    return {name: day.nearest(getattr(typed, name), day.middle, name) for name in names}


def _patient(tx: Transaction, form: Form) -> Patient:
    """An emergency may not be on record yet."""
    if form.text("name").strip():
        return records.add(tx, form.parse(PatientIn))
    return named(tx, form.text("mrn"), "mrn")


def _form(
    page: OperatorPage, tx: Transaction, day: TheatreDay, surgery: Surgery | None, emergency: bool
) -> Response:
    known = dict.fromkeys(procedure for _, procedure in durations.procedures(tx))
    return page.render(
        "theatre/edit_surgery.html",
        day=day,
        surgery=surgery,
        emergency=emergency,
        surgeons=[
            (each.id, f"{each.name}, {each.specialty}")
            for each in to_choose_from(surgeons.every(tx), [surgery.surgeon_id] if surgery else [])
        ],
        procedures=list(known)[:SUGGESTED_PROCEDURES],
        techniques={
            each.key: durations.recorded(tx, each)
            for each in (PastCase.approach, PastCase.anaesthetic)
        },
    )
