"""Adding a referral, and editing one."""

from fastapi import APIRouter, Response

from slotcall.app.web.callers import PathId
from slotcall.app.web.page import SchedulerPage, StaffPage, on_refusal_show
from slotcall.common.fields import Id
from slotcall.core.booking import referral_changes
from slotcall.core.departments import groups, visit_types
from slotcall.core.departments.models import Department
from slotcall.core.departments.records import (
    departments,
    resources_of,
    to_choose_from,
)
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient
from slotcall.core.referrals import referrals
from slotcall.core.referrals.models import Referral
from slotcall.core.referrals.schemas import ReferralChange, ReferralIn
from slotcall.core.store.service import Transaction

router = APIRouter()


@router.get("/patients/{patient_id}/refer")
def new_referral(page: SchedulerPage, patient_id: PathId, department: Id | None = None) -> Response:
    """The department is chosen first, as the types, resources and priorities are its own."""
    with page.reading() as tx:
        patient, every = records.get(tx, patient_id), departments(tx)
        if department is None and len(every) != 1:
            return page.render(
                "patients/choose_department.html", patient=patient, departments=every
            )
        return _form(page, tx, patient, tx.get(Department, department or every[0].id), None)


@router.post("/patients/{patient_id}/refer")
@on_refusal_show(new_referral)
def add_referral(page: SchedulerPage, patient_id: PathId, department: Id | None = None) -> Response:
    movable = page.form.text("movable") or True
    details = page.form.parse(ReferralIn, patient_id=patient_id, movable=movable)
    with page.writing() as tx:
        referral = referrals.add(tx, details)
        referrals.require_no_twin(tx, referral)
    return page.redirect(f"/referrals/{referral.id}", "The patient is on the waiting list.")


@router.get("/referrals/{referral_id}/edit")
def edit_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.reading() as tx:
        referral = tx.get(Referral, referral_id)
        return _form(page, tx, referral.patient, referral.department, referral)


@router.post("/referrals/{referral_id}/edit")
@on_refusal_show(edit_referral)
def change_referral(page: SchedulerPage, referral_id: PathId) -> Response:
    with page.writing() as tx:
        referral_changes.change(tx, referral_id, page.form.changes(ReferralChange))
    return page.redirect(f"/referrals/{referral_id}", "The referral is saved.")


def _form(
    page: StaffPage,
    tx: Transaction,
    patient: Patient,
    department: Department,
    referral: Referral | None,
) -> Response:
    named, typed = (referral.resource_ids, [referral.visit_type_id]) if referral else ([], [])
    priorities = {*map(int, department.priority_names), *([referral.priority] if referral else [])}
    return page.render(
        "patients/edit_referral.html",
        patient=patient,
        department=department,
        referral=referral,
        groups=groups.names(tx, department.id),
        priorities=[(each, department.priority_in_words(each)) for each in sorted(priorities)],
        resources=to_choose_from(resources_of(tx, department), named),
        visit_types=to_choose_from(visit_types.of(tx, department.id), typed),
    )
