from datetime import UTC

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
from slotcall.app.web.paging import PageNumber, sheet_of
from slotcall.core.booking import times
from slotcall.core.departments.records import chosen_or_first
from slotcall.core.messages.models import Message
from slotcall.core.messages.routes import addresses_of
from slotcall.core.patients import duplicates, identifiers, records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.referrals.models import Referral
from slotcall.features.combinations import requests
from slotcall.features.lifecycle import contacts
from slotcall.features.overview import agenda, history
from slotcall.features.privacy import erasure
from slotcall.features.sending import again, untold

router = APIRouter(prefix="/patients")

MOST_NEXT_TIMES = 4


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
def one_patient(page: ReaderPage, patient_id: PathId, number: PageNumber = 1) -> Response:
    own = select(Referral).where(Referral.patient_id == patient_id).order_by(Referral.id)
    with page.reading() as tx:
        try:
            patient = records.get(tx, patient_id)
        except records.Merged as merged:
            return page.redirect(f"/patients/{merged.into_id}", "That record was merged into this.")
        referrals = tx.db.scalars(own).all()
        coming = agenda.of(tx, patient.id, referrals)
        # A session's time depends on the others of its series.
        unbooked = [r for r in coming.waiting + coming.missed if not (r.on_hold or r.series_id)]
        local = referrals[-1].department if referrals else chosen_or_first(tx, None)
        return page.render(
            "patients/patient.html",
            patient=patient,
            agenda=coming,
            can_combine=len(requests.to_combine(tx, patient.id)) > 1,
            next_times={each: times.next_for(tx, each) for each in unbooked[:MOST_NEXT_TIMES]},
            history=sheet_of(history.of(tx, patient, referrals), number),
            zone=local.zone if local else UTC,
            to_tell=tx.db.scalars(untold.listed(tx).filter_by(patient_id=patient.id)).all(),
            alike=duplicates.of(tx, patient),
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
