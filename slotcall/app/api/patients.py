from fastapi import APIRouter
from sqlalchemy import select

from slotcall.app.web.callers import PathId, Reader, Scheduler
from slotcall.app.web.paging import Listing, Part, where_given
from slotcall.common.errors import NotFound
from slotcall.common.fields import Id, Line, Search
from slotcall.core.patients import records
from slotcall.core.patients.models import Patient, folded
from slotcall.core.patients.schemas import PatientChange, PatientIn, PatientOut
from slotcall.core.referrals import availability, links
from slotcall.core.referrals import referrals as referrals
from slotcall.core.referrals.models import Referral, ReferralStatus
from slotcall.core.referrals.schemas import (
    AvailabilityIn,
    AvailabilityOut,
    LinkOut,
    ReferralChange,
    ReferralIn,
    ReferralOut,
)

router = APIRouter(tags=["Patients"])


@router.post("/patients", status_code=201)
def add_patient(caller: Scheduler, body: PatientIn) -> PatientOut:
    return caller.create(lambda tx: PatientOut.model_validate(records.add(tx, body)))


@router.get("/patients")
def list_patients(
    caller: Reader, part: Part, search: Search = "", mrn: Line | None = None
) -> Listing[PatientOut]:
    """`search` matches parts of names and record numbers; `mrn` must match whole."""
    query = where_given(
        select(Patient).where(records.matching(search)), (Patient.mrn_key, mrn and folded(mrn))
    )
    with caller.reading() as tx:
        found = part.of(tx, query, PatientOut)
    caller.log_list(each.id for each in found.items)
    return found


@router.get("/patients/{patient_id}")
def get_patient(caller: Reader, patient_id: PathId) -> PatientOut:
    with caller.reading() as tx:
        return PatientOut.model_validate(tx.get(Patient, patient_id))


@router.patch("/patients/{patient_id}")
def change_patient(caller: Scheduler, patient_id: PathId, body: PatientChange) -> PatientOut:
    with caller.writing() as tx:
        return PatientOut.model_validate(records.change(tx, patient_id, body))


@router.delete("/patients/{patient_id}", status_code=204)
def remove_patient(caller: Scheduler, patient_id: PathId) -> None:
    """Only a patient who has had no referrals can be removed."""
    with caller.writing() as tx:
        records.remove(tx, patient_id)


@router.post("/referrals", status_code=201)
def add_referral(caller: Scheduler, body: ReferralIn) -> ReferralOut:
    return caller.create(lambda tx: ReferralOut.model_validate(referrals.add(tx, body)))


@router.get("/referrals")
def list_referrals(
    caller: Reader,
    part: Part,
    department_id: Id | None = None,
    patient_id: Id | None = None,
    status: ReferralStatus | None = None,
) -> Listing[ReferralOut]:
    """With `status=waiting`, this is the waiting list."""
    query = where_given(
        select(Referral),
        (Referral.department_id, department_id),
        (Referral.patient_id, patient_id),
        (Referral.status, status),
    )
    with caller.reading() as tx:
        return part.of(tx, query, ReferralOut)


@router.get("/referrals/{referral_id}")
def get_referral(caller: Reader, referral_id: PathId) -> ReferralOut:
    with caller.reading() as tx:
        return ReferralOut.model_validate(tx.get(Referral, referral_id))


@router.patch("/referrals/{referral_id}")
def change_referral(caller: Scheduler, referral_id: PathId, body: ReferralChange) -> ReferralOut:
    with caller.writing() as tx:
        return ReferralOut.model_validate(referrals.change(tx, referral_id, body))


@router.post("/referrals/{referral_id}/withdraw")
def withdraw_referral(caller: Scheduler, referral_id: PathId) -> ReferralOut:
    """Take a referral off the waiting list."""
    with caller.writing() as tx:
        return ReferralOut.model_validate(referrals.withdraw(tx, referral_id))


@router.post("/referrals/{referral_id}/links", status_code=201)
def issue_link(caller: Scheduler, referral_id: PathId) -> LinkOut:
    """Make a private link to pass to the patient. It cannot be shown again."""
    return caller.create(lambda tx: links.issue_to_staff(tx, referral_id))


@router.delete("/referrals/{referral_id}/links", status_code=204)
def revoke_links(caller: Scheduler, referral_id: PathId) -> None:
    with caller.writing() as tx:
        links.revoke(tx, referral_id)


@router.get("/referrals/{referral_id}/availability")
def get_availability(caller: Reader, referral_id: PathId) -> AvailabilityOut:
    with caller.reading() as tx:
        if stated := availability.of(tx, tx.get(Referral, referral_id)):
            return AvailabilityOut.model_validate(stated)
    raise NotFound(f"Referral {referral_id} has no standing availability.")


@router.put("/referrals/{referral_id}/availability")
def put_availability(
    caller: Scheduler, referral_id: PathId, body: AvailabilityIn
) -> AvailabilityOut:
    """The patient then takes part in every round, without answering, until placed."""
    with caller.writing() as tx:
        return AvailabilityOut.model_validate(availability.state(tx, referral_id, body))


@router.delete("/referrals/{referral_id}/availability", status_code=204)
def withdraw_availability(caller: Scheduler, referral_id: PathId) -> None:
    with caller.writing() as tx:
        availability.withdraw(tx, referral_id)
