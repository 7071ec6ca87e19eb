from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import (
    AdminPage,
    ImporterPage,
    ReaderPage,
    SchedulerPage,
    on_refusal_show,
)
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Search
from slotcall.core.messages.models import Message
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients import duplicates, identifiers, records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral
from slotcall.features.clinic_day.models import ClinicDay
from slotcall.features.lifecycle import contacts, diary
from slotcall.features.privacy import erasure
from slotcall.features.sending import again, untold
from slotcall.features.theatre import surgeries

router = APIRouter(prefix="/patients")


@router.get("")
def patients(page: ReaderPage, q: Search = "", number: PageNumber = 1) -> Response:
    found = select(Patient).where(records.matching(q)).order_by(Patient.name_key, Patient.id)
    with page.reading() as tx:
        listed = sheet(tx, found, number)
    page.log_list(each.id for each in listed.rows)
    return page.render("patients/list.html", patients=listed)


@router.get("/new")
def new_patient(page: SchedulerPage) -> Response:
    return page.render("patients/edit.html", patient=None, alike=[])


@router.post("/new")
@on_refusal_show(new_patient)
def add_patient(page: SchedulerPage) -> Response:
    details = page.form.parse(PatientIn)
    with page.reading() as tx:
        alike = duplicates.of(tx, details)
    if {str(each.id) for each in alike} - set(page.form.texts("not_these")):
        page.log_list(each.id for each in alike)
        return page.render("patients/edit.html", patient=None, alike=alike)
    with page.writing() as tx:
        patient = records.add(tx, details)
    return page.redirect(f"/patients/{patient.id}", "The patient is added.")


@router.get("/{patient_id}")
def one_patient(page: ReaderPage, patient_id: PathId) -> Response:
    own = select(Referral).where(Referral.patient_id == patient_id).order_by(Referral.id.desc())
    with page.reading() as tx:
        try:
            patient = records.get(tx, patient_id)
        except records.Merged as merged:
            return page.redirect(f"/patients/{merged.into_id}", "That record was merged into this.")
        coming = diary.of(tx, patient.id)
        displaced = tx.db.scalars(surgeries.displaced().filter_by(patient_id=patient.id))
        return page.render(
            "patients/patient.html",
            patient=patient,
            referrals=tx.db.scalars(own).all(),
            alike=duplicates.of(tx, patient),
            surgeries=surgeries.with_days(tx, [*coming.surgeries, *displaced]),
            clinic_days=[tx.get(ClinicDay, each.day_id) for each in coming.clinic_visits],
            may_come_in_vain=page.may("administer") and untold.may_come_in_vain(tx, patient.id),
        )


@router.get("/{patient_id}/edit")
def edit_patient(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("patients/edit.html", patient=tx.get(Patient, patient_id), alike=[])


@router.post("/{patient_id}/edit")
@on_refusal_show(edit_patient)
def change_patient(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        had = addresses_of(records.get(tx, patient_id), tx.settings)
        patient = contacts.change(tx, patient_id, page.form.changes(PatientChange))
        has = addresses_of(patient, tx.settings)
        if has - had:
            again.resend_all(tx, Message.patient_id == patient.id)
    notice = "The patient is saved."
    if had - has:
        notice += (
            " Links that went to the old address have ended, and what is still true goes again."
        )
    return page.redirect(f"/patients/{patient_id}", notice)


@router.post("/{patient_id}/numbers/{identifier_id}/remove")
@on_refusal_show(one_patient)
def remove_number(page: ImporterPage, patient_id: PathId, identifier_id: PathId) -> Response:
    with page.writing() as tx:
        identifiers.remove(tx, patient_id, identifier_id)
    return page.redirect(f"/patients/{patient_id}", "The number is removed.")


@router.post("/{patient_id}/remove")
@on_refusal_show(edit_patient)
def remove_patient(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        records.remove(tx, patient_id)
    return page.redirect("/patients", "The patient is removed.")


@router.post("/{patient_id}/erase")
@on_refusal_show(one_patient)
def erase_patient(page: AdminPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        erasure.erase(tx, patient_id)
    return page.redirect("/patients", "The patient's data is erased.")
