"""Recording a death, and merging two records."""

from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import MergerPage, SchedulerPage, on_refusal_show
from slotcall.common.errors import Invalid
from slotcall.common.fields import Id, Search
from slotcall.core.patients import duplicates, records, search
from slotcall.core.patients.models import Patient
from slotcall.features.clinic_day.models import ClinicDay
from slotcall.features.lifecycle import deaths, diary, merging
from slotcall.features.lifecycle.schemas import MergeIn
from slotcall.features.theatre import surgeries

router = APIRouter(prefix="/patients/{patient_id}")

FOUND_SHOWN = 20


@router.get("/death")
def death_form(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.reading() as tx:
        patient = records.get(tx, patient_id)
        coming = diary.of(tx, patient.id)
        return page.render(
            "patients/death.html",
            patient=patient,
            coming=coming,
            surgeries=surgeries.with_days(tx, coming.surgeries),
            clinic_days=[tx.get(ClinicDay, each.day_id) for each in coming.clinic_visits],
        )


@router.post("/death")
@on_refusal_show(death_form)
def record_death(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        deaths.record(tx, patient_id)
    notice = "The death is recorded. Nothing more will be sent to the patient."
    return page.redirect(f"/patients/{patient_id}", notice)


@router.post("/death/undo")
def take_back_death(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        deaths.take_back(tx, patient_id)
    notice = (
        "The death is taken back. Their visits and surgeries need new times, and are on Today. "
        "Ring the patient to explain."
    )
    return page.redirect(f"/patients/{patient_id}", notice)


@router.get("/merge")
def merging_form(
    page: MergerPage, patient_id: PathId, q: Search = "", other: Id | None = None
) -> Response:
    with page.reading() as tx:
        patient = records.get(tx, patient_id)
        if other and other != patient.id:
            found = [records.get(tx, other)]
            both = {each: diary.of(tx, each.id) for each in (patient, *found)}
            response = page.render("patients/merge.html", both=both)
        else:
            matching = select(Patient).where(search.matching(tx, q), Patient.id != patient.id)
            matching = matching.order_by(Patient.name_key).limit(FOUND_SHOWN)
            found = list(tx.db.scalars(matching)) if q else duplicates.of(tx, patient)
            response = page.render("patients/find_duplicate.html", patient=patient, found=found)
    page.log_list(each.id for each in found)
    return response


@router.post("/merge")
@on_refusal_show(merging_form)
def merge(page: MergerPage, patient_id: PathId, other: Id | None = None) -> Response:
    kept_id = page.form.parse(MergeIn).into_id
    if other is None or kept_id not in (patient_id, other):
        raise Invalid("Choose the record to keep.", field="into_id")
    with page.writing() as tx:
        merging.merge(tx, other if kept_id == patient_id else patient_id, kept_id)
    notice = (
        "The records are merged. If a visit is now listed twice, withdraw or cancel one. "
        "If either was on hold, both now are."
    )
    return page.redirect(f"/patients/{kept_id}", notice)
