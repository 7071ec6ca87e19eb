from fastapi import APIRouter, Response
from sqlalchemy import select

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import AdminPage, ReaderPage, SchedulerPage, on_refusal_show
from slotcall.app.web.paging import PageNumber, sheet
from slotcall.common.fields import Search
from slotcall.core.departments import groups
from slotcall.core.departments.records import departments
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.patients.schemas import PatientChange, PatientIn
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import ReferralIn
from slotcall.features.privacy import erasure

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
    return page.render("patients/edit.html", patient=None)


@router.post("/new")
@on_refusal_show(new_patient)
def add_patient(page: SchedulerPage) -> Response:
    with page.writing() as tx:
        patient = records.add(tx, page.form.parse(PatientIn))
    return page.redirect(f"/patients/{patient.id}", "The patient is added.")


@router.get("/{patient_id}")
def one_patient(page: ReaderPage, patient_id: PathId) -> Response:
    own = select(Referral).where(Referral.patient_id == patient_id).order_by(Referral.id.desc())
    with page.reading() as tx:
        patient = tx.get(Patient, patient_id)
        return page.render(
            "patients/patient.html", patient=patient, referrals=tx.db.scalars(own).all()
        )


@router.get("/{patient_id}/edit")
def edit_patient(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render("patients/edit.html", patient=tx.get(Patient, patient_id))


@router.post("/{patient_id}/edit")
@on_refusal_show(edit_patient)
def change_patient(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        records.change(tx, patient_id, page.form.changes(PatientChange))
    return page.redirect(f"/patients/{patient_id}", "The patient is saved.")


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


@router.get("/{patient_id}/refer")
def new_referral(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.reading() as tx:
        return page.render(
            "patients/edit_referral.html",
            patient=tx.get(Patient, patient_id),
            referral=None,
            groups=[
                (name, f"{name} (in {', '.join(using)})")
                for name, using in groups.departments_by_name(tx).items()
            ],
            departments=[(each.id, each.name) for each in departments(tx)],
        )


@router.post("/{patient_id}/refer")
@on_refusal_show(new_referral)
def add_referral(page: SchedulerPage, patient_id: PathId) -> Response:
    with page.writing() as tx:
        referral = referrals.add(tx, page.form.parse(ReferralIn, patient_id=patient_id))
        referrals.require_no_twin(tx, referral)
    return page.redirect(f"/referrals/{referral.id}", "The patient is on the waiting list.")
