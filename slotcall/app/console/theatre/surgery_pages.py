"""Add, change, cancel and correct one surgery."""

from fastapi import APIRouter, Response

from slotcall.app.console.theatre.board_pages import home_of
from slotcall.app.web.callers import PathId
from slotcall.app.web.forms import Form
from slotcall.app.web.page import OperatorPage, on_refusal_show
from slotcall.common.errors import validated
from slotcall.core.departments import surgeons
from slotcall.core.departments.records import to_choose_from
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientIn
from slotcall.core.store.service import Transaction
from slotcall.features.theatre import desk, durations, surgeries
from slotcall.features.theatre.models import Surgery, TheatreDay
from slotcall.features.theatre.schemas import (
    Correction,
    SendIn,
    SurgeryChange,
    SurgeryIn,
    TypedTimes,
)

router = APIRouter(prefix="/theatre")

_LENGTH = {"mean_minutes", "sd_minutes"}

SUGGESTED_PROCEDURES = 500


@router.get("/days/{day_id}/surgeries/new")
def new_surgery(page: OperatorPage, day_id: PathId, emergency: bool = False) -> Response:
    with page.reading() as tx:
        return _form(page, tx, tx.get(TheatreDay, day_id), None, emergency)


@router.post("/days/{day_id}/surgeries/new")
@on_refusal_show(new_surgery)
def add_surgery(page: OperatorPage, day_id: PathId) -> Response:
    with page.writing() as tx:
        details = page.form.parse(SurgeryIn, patient_id=_patient(tx, page.form).id)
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
        day, _ = surgeries.locked(tx, surgery_id)
        late = page.form.parse(TypedTimes).surgeon_ready_at
        ready_at = day.nearest(late, max(day.middle, tx.now), "surgeon_ready_at")
        edited = page.form.changes(SurgeryChange, surgeon_ready_at=ready_at)
        if edited.model_fields_set & _LENGTH:  # A mean alone would reset the deviation.
            typed = page.form.parse(SurgeryChange, surgeon_ready_at=ready_at)
            edited = edited.model_copy(update=typed.model_dump(include=_LENGTH))
        surgeries.change(tx, surgery_id, edited)
    return page.redirect(home_of(day), "The surgery is saved.")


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
        day, surgery = surgeries.locked(tx, surgery_id)
        edited = page.form.changes(TypedTimes).model_dump(exclude_none=True)
        times = {
            name: day.nearest(at, getattr(surgery, name, None) or tx.now, name)
            for name, at in edited.items()
        }
        room_id = page.form.parse(SendIn).room_id
        desk.correct(tx, surgery_id, validated(Correction, room_id=room_id, **times))
    return page.redirect(home_of(day), "The times are corrected.")


def _patient(tx: Transaction, form: Form) -> Patient:
    """An emergency may not be on record yet."""
    if form.text("name").strip():
        return records.add(tx, form.parse(PatientIn))
    return records.named(tx, form.text("mrn"), "mrn")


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
    )
